// A receiver names what became of each packet.

#include "common.h"

static const uint8_t KEY[32] = {1}, FILE_DATA[20000] = "a file of mostly zeros";

// What becomes of the last of ten packets, which are enough for the manifest. It frees the options.
static ShinglecastPushOutcome outcome_of(ShinglecastSendOptions *sending,
                                         ShinglecastReceiveOptions *receiving) {
    ShinglecastSender *sender;
    ShinglecastReceiver *receiver;
    ShinglecastPushOutcome outcome;
    OK(shinglecast_sender_new(FILE_DATA, sizeof FILE_DATA, sending, &sender));
    OK(shinglecast_receiver_new(NULL, 0, receiving, &receiver));
    for (int sent = 0; sent < 10; sent++) {
        uint8_t packet[1200];
        size_t len;
        OK(shinglecast_sender_next_packet(sender, packet, sizeof packet, &len));
        OK(shinglecast_receiver_push_outcome(receiver, packet, len, &outcome));
    }
    shinglecast_receiver_free(receiver);
    shinglecast_sender_free(sender);
    shinglecast_receive_options_free(receiving);
    shinglecast_send_options_free(sending);
    return outcome;
}

static void each_refusal_has_its_name(void) {
    ShinglecastReceiveOptions *receiving = receive_options();
    OK(shinglecast_receive_options_add_key(receiving, KEY));
    assert(outcome_of(NULL, receiving) == SHINGLECAST_PUSH_OUTCOME_BAD_TAG);

    OK(shinglecast_receive_options_set_channel(receiving = receive_options(), "maps"));
    assert(outcome_of(NULL, receiving) == SHINGLECAST_PUSH_OUTCOME_OTHER_CHANNEL);

    OK(shinglecast_receive_options_set_max_size(receiving = receive_options(), 5));
    assert(outcome_of(NULL, receiving) == SHINGLECAST_PUSH_OUTCOME_TOO_LARGE);

    OK(shinglecast_receive_options_set_newest(receiving = receive_options(), 1, KEY));
    assert(outcome_of(NULL, receiving) == SHINGLECAST_PUSH_OUTCOME_STALE);

    OK(shinglecast_receive_options_add_trusted(receiving = receive_options(), PUBLIC));
    assert(outcome_of(NULL, receiving) == SHINGLECAST_PUSH_OUTCOME_UNSIGNED);

    ShinglecastSendOptions *sending = send_options();
    OK(shinglecast_send_options_set_signing_key(sending, KEY));
    OK(shinglecast_receive_options_add_trusted(receiving = receive_options(), PUBLIC));
    assert(outcome_of(sending, receiving) == SHINGLECAST_PUSH_OUTCOME_UNTRUSTED);
}

static void a_packet_is_kept_once(void) {
    ShinglecastSender *sender;
    ShinglecastReceiver *receiver;
    ShinglecastPushOutcome outcome;
    uint8_t packet[1200];
    size_t len;
    OK(shinglecast_sender_new(FILE_DATA, sizeof FILE_DATA, NULL, &sender));
    OK(shinglecast_receiver_new(NULL, 0, NULL, &receiver));
    OK(shinglecast_sender_next_packet(sender, packet, sizeof packet, &len));
    // A call that fails does not use the packet up.
    FAILS(shinglecast_receiver_push_outcome(receiver, packet, len, NULL), NULL_POINTER, "out");
    OK(shinglecast_receiver_push_outcome(receiver, packet, len, &outcome));
    assert(outcome == SHINGLECAST_PUSH_OUTCOME_KEPT);
    OK(shinglecast_receiver_push_outcome(receiver, packet, len, &outcome));
    assert(outcome == SHINGLECAST_PUSH_OUTCOME_SURPLUS);
    OK(shinglecast_receiver_push_outcome(receiver, NULL, 0, &outcome));
    assert(outcome == SHINGLECAST_PUSH_OUTCOME_JUNK);
    shinglecast_receiver_free(receiver);
    shinglecast_sender_free(sender);
}

int main(void) {
    each_refusal_has_its_name();
    a_packet_is_kept_once();
    return 0;
}
