// What the tests share.

#include <assert.h>
#include <shinglecast.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#define OK(call) assert((call) == SHINGLECAST_STATUS_OK)
#define FAILS(call, status, words) \
    assert((call) == SHINGLECAST_STATUS_##status && strstr(shinglecast_last_error(), words))

// The first test vector of RFC 8032.
static const uint8_t SEED[] = "\x9d\x61\xb1\x9d\xef\xfd\x5a\x60\xba\x84\x4a\xf4\x92\xec\x2c\xc4"
                              "\x44\x49\xc5\x69\x7b\x32\x69\x19\x70\x3b\xac\x03\x1c\xae\x7f\x60";
static const uint8_t PUBLIC[] = "\xd7\x5a\x98\x01\x82\xb1\x0a\xb7\xd5\x4b\xfe\xd3\xc9\x64\x07\x3a"
                                "\x0e\xe1\x72\xf3\xda\xa6\x23\x25\xaf\x02\x1a\x68\xf7\x07\x51\x1a";

typedef struct {
    uint8_t *data;
    size_t len;
} File;

static inline File random_file(size_t len) {
    File file = {malloc(len), len};
    for (size_t at = 0; at < len; at++) file.data[at] = (uint8_t)(rand() >> 8);
    return file;
}

static inline bool is_file(const ShinglecastReceived *received, File file) {
    ShinglecastFacts facts;
    OK(shinglecast_received_facts(received, &facts));
    uint8_t *copy = malloc(facts.size);
    OK(shinglecast_received_copy(received, copy, facts.size));
    bool is_same = facts.size == file.len && memcmp(copy, file.data, file.len) == 0;
    free(copy);
    return is_same;
}

// The defaults, with a fixed start so that every run hears the same packets.
static inline ShinglecastSendOptions *send_options(void) {
    ShinglecastSendOptions *options;
    OK(shinglecast_send_options_new(&options));
    OK(shinglecast_send_options_set_start(options, 0));
    return options;
}

static inline ShinglecastReceiveOptions *receive_options(void) {
    ShinglecastReceiveOptions *options;
    OK(shinglecast_receive_options_new(&options));
    return options;
}
