// Null pointers, short buffers and bad values are errors, and every option reaches the stream.

#include "common.h"

static const uint8_t KEY[32] = {1}, FILE_DATA[] = "a short file";

static ShinglecastSender *make_sender(void) {
    ShinglecastSendOptions *options;
    ShinglecastSender *sender;
    ShinglecastPatch *patch;
    OK(shinglecast_send_options_new(&options));
    FAILS(shinglecast_send_options_set_packet_size(options, 63), INVALID_ARGUMENT, "from 64");
    FAILS(shinglecast_send_options_set_format(options, 4), INVALID_ARGUMENT, "1, 2 or 3");
    FAILS(shinglecast_send_options_set_channel(options, "\xff"), INVALID_ARGUMENT, "UTF-8");
    FAILS(shinglecast_send_options_set_key(options, NULL), NULL_POINTER, "key");
    FAILS(shinglecast_send_options_set_pack(NULL, true), NULL_POINTER, "options");
    FAILS(shinglecast_sender_new(NULL, 1, NULL, &sender), NULL_POINTER, "data");
    FAILS(shinglecast_sender_new(FILE_DATA, 1, NULL, NULL), NULL_POINTER, "out");
    FAILS(shinglecast_patch_new(NULL, 0, FILE_DATA, 1, 23, &patch), INVALID_ARGUMENT, "level");
    OK(shinglecast_send_options_set_encrypt(options, true));
    FAILS(shinglecast_sender_new(FILE_DATA, 1, options, &sender), INVALID_ARGUMENT, "shared key");
    assert(!sender && !patch);

    OK(shinglecast_patch_new(NULL, 0, FILE_DATA, sizeof FILE_DATA, 3, &patch));
    OK(shinglecast_send_options_add_patch(options, patch));
    OK(shinglecast_send_options_set_key(options, KEY));
    OK(shinglecast_send_options_set_signing_key(options, SEED));
    OK(shinglecast_send_options_set_channel(options, "maps"));
    OK(shinglecast_send_options_set_serial(options, 7));
    OK(shinglecast_send_options_set_packet_size(options, 300));
    OK(shinglecast_sender_new(FILE_DATA, sizeof FILE_DATA, options, &sender));
    OK(shinglecast_sender_add_side_patch(sender, patch));
    shinglecast_patch_free(patch);
    shinglecast_send_options_free(options);
    return sender;
}

static ShinglecastReceiver *make_receiver(void) {
    ShinglecastReceiveOptions *options;
    ShinglecastReceiver *receiver;
    OK(shinglecast_receive_options_new(&options));
    FAILS(shinglecast_receive_options_add_trusted(options, KEY), INVALID_ARGUMENT, "public key");
    OK(shinglecast_receive_options_add_trusted(options, PUBLIC));
    OK(shinglecast_receive_options_add_key(options, KEY));
    OK(shinglecast_receive_options_set_channel(options, "maps"));
    OK(shinglecast_receiver_new(NULL, 0, options, &receiver));
    shinglecast_receive_options_free(options);
    return receiver;
}

int main(void) {
    ShinglecastSender *sender = make_sender();
    ShinglecastReceiver *receiver = make_receiver();
    ShinglecastReceived *received = NULL;
    ShinglecastIntake intake;
    ShinglecastFacts facts;
    uint8_t buffer[300];
    char line[100];
    size_t len;
    FAILS(shinglecast_sender_next_packet(sender, buffer, 299, &len), SHORT_BUFFER, "300");
    FAILS(shinglecast_sender_next_packet(sender, NULL, 300, &len), NULL_POINTER, "buffer");
    FAILS(shinglecast_sender_next_packet(NULL, buffer, 300, &len), NULL_POINTER, "sender");
    FAILS(shinglecast_receiver_push(receiver, NULL, 1, NULL), NULL_POINTER, "packet");
    FAILS(shinglecast_receiver_solve(NULL, false, &received), NULL_POINTER, "receiver");
    FAILS(shinglecast_receiver_progress(receiver, line, 5), SHORT_BUFFER, "5 bytes");

    OK(shinglecast_receiver_push(receiver, FILE_DATA, sizeof FILE_DATA, &intake));
    OK(shinglecast_receiver_progress(receiver, line, sizeof line));
    assert(intake == SHINGLECAST_INTAKE_REFUSED && strstr(line, "junk"));
    for (int sent = 0; !received; sent++) {
        assert(sent < 100);
        OK(shinglecast_sender_next_packet(sender, buffer, sizeof buffer, &len));
        OK(shinglecast_receiver_push(receiver, buffer, len, NULL));
        OK(shinglecast_receiver_solve(receiver, false, &received));
    }
    OK(shinglecast_received_facts(received, &facts));
    assert(facts.size == sizeof FILE_DATA && facts.serial == 7);
    FAILS(shinglecast_received_copy(received, buffer, facts.size - 1), SHORT_BUFFER, "needed");
    OK(shinglecast_received_copy(received, buffer, facts.size));
    assert(memcmp(buffer, FILE_DATA, facts.size) == 0);

    shinglecast_received_free(received);
    shinglecast_receiver_free(receiver);
    shinglecast_sender_free(sender);
    shinglecast_sender_free(NULL);
    return 0;
}
