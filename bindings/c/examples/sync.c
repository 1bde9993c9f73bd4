// sync OLD NEW OUT       updates OLD to NEW over a link that loses a third of its packets
// sync send NEW          writes the stream for NEW to standard output
// sync receive OLD OUT   reads packets of the default size from standard input

#include <shinglecast.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

enum { PACKET_SIZE = 1200 };

static void fail(const char *what, const char *why) {
    fprintf(stderr, "sync: %s: %s\n", what, why);
    exit(1);
}

static void check(ShinglecastStatus status) {
    if (status != SHINGLECAST_STATUS_OK) fail("shinglecast", shinglecast_last_error());
}

static uint8_t *load(const char *path, size_t *len) {
    FILE *file = fopen(path, "rb");
    long size = file && fseek(file, 0, SEEK_END) == 0 ? ftell(file) : -1;
    uint8_t *data = size < 0 ? NULL : malloc((size_t)size + 1);
    if (!data) fail(path, "cannot read it");
    rewind(file);
    *len = fread(data, 1, (size_t)size, file);
    if (*len != (size_t)size) fail(path, "cannot read it");
    fclose(file);
    return data;
}

static ShinglecastSender *sender_of(const char *path) {
    size_t len;
    uint8_t *data = load(path, &len);
    ShinglecastSender *sender;
    check(shinglecast_sender_new(data, len, NULL, &sender));
    free(data);
    return sender;
}

static void save(const ShinglecastReceived *received, const char *path) {
    ShinglecastFacts facts;
    check(shinglecast_received_facts(received, &facts));
    uint8_t *data = malloc(facts.size + 1);
    check(shinglecast_received_copy(received, data, facts.size));
    FILE *file = fopen(path, "wb");
    if (!file || fwrite(data, 1, facts.size, file) != facts.size || fclose(file)) {
        fail(path, "cannot write it");
    }
    free(data);
    printf("heard %llu bytes for a file of %llu\n", (unsigned long long)facts.bytes_heard,
           (unsigned long long)facts.size);
}

// The link: a sender behind loss, or standard input where there is none. It gives 0 at its end.
static size_t hear(ShinglecastSender *sender, uint8_t *packet) {
    if (!sender) return fread(packet, 1, PACKET_SIZE, stdin);
    size_t len;
    do check(shinglecast_sender_next_packet(sender, packet, PACKET_SIZE, &len));
    while (rand() % 3 == 0);
    return len;
}

static void receive(const char *old, ShinglecastSender *sender, const char *out) {
    size_t len;
    uint8_t *data = load(old, &len), packet[PACKET_SIZE];
    ShinglecastReceiver *receiver;
    check(shinglecast_receiver_new(data, len, NULL, &receiver));
    free(data);

    ShinglecastReceived *received;
    do {
        len = hear(sender, packet);
        check(shinglecast_receiver_push(receiver, packet, len, NULL));
        check(shinglecast_receiver_solve(receiver, len == 0, &received));
    } while (!received && len > 0);
    if (!received) {
        char line[1024];
        check(shinglecast_receiver_progress(receiver, line, sizeof line));
        fail("the input ended", line);
    }
    save(received, out);
    shinglecast_received_free(received);
    shinglecast_receiver_free(receiver);
}

int main(int argc, char **argv) {
    ShinglecastSender *sender = NULL;
    if (argc == 3 && strcmp(argv[1], "send") == 0) {
        uint8_t packet[PACKET_SIZE];
        size_t len;
        signal(SIGPIPE, SIG_IGN);
        sender = sender_of(argv[2]);
        do check(shinglecast_sender_next_packet(sender, packet, sizeof packet, &len));
        while (fwrite(packet, 1, len, stdout) == len);
    } else if (argc == 4 && strcmp(argv[1], "receive") == 0) {
        receive(argv[2], NULL, argv[3]);
    } else if (argc == 4) {
        sender = sender_of(argv[2]);
        receive(argv[1], sender, argv[3]);
    } else {
        fail("usage", "sync OLD NEW OUT | sync send NEW | sync receive OLD OUT");
    }
    shinglecast_sender_free(sender);
    return 0;
}
