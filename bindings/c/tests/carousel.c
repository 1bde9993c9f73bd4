// A carousel holds a replaced version, and each receiver does with it what its options say.

#include "common.h"

enum { FILE_SIZE = 30000, LARGE_PACKET = 500, SMALL_PACKET = 400 };

static ShinglecastEdition *edition_of(File file, uint64_t serial, size_t packet_size) {
    ShinglecastSendOptions *options = send_options();
    ShinglecastEdition *edition;
    OK(shinglecast_send_options_set_serial(options, serial));
    OK(shinglecast_send_options_set_packet_size(options, packet_size));
    OK(shinglecast_edition_new(file.data, file.len, options, &edition));
    shinglecast_send_options_free(options);
    return edition;
}

// The first version is replaced at once, so it is held. It is short, so it is complete first.
static ShinglecastCarousel *carousel_of(File held, File newest) {
    ShinglecastCarousel *carousel;
    OK(shinglecast_carousel_new(edition_of(held, 1, LARGE_PACKET), &carousel));
    OK(shinglecast_carousel_replace(carousel, edition_of(newest, 2, SMALL_PACKET)));
    return carousel;
}

static void expect_next(ShinglecastCarousel *carousel, ShinglecastReceiver *receiver, File file,
                        bool is_held) {
    ShinglecastReceived *received = NULL;
    for (int sent = 0; !received; sent++) {
        uint8_t packet[LARGE_PACKET];
        size_t len;
        assert(sent < 1000);
        OK(shinglecast_carousel_next_packet(carousel, packet, sizeof packet, &len));
        OK(shinglecast_receiver_push(receiver, packet, len, NULL));
        OK(shinglecast_receiver_solve(receiver, false, &received));
    }
    bool was_held;
    OK(shinglecast_received_is_held(received, &was_held));
    assert(is_file(received, file) && was_held == is_held);
    shinglecast_received_free(received);
}

static void a_newcomer_hears(File held, File newest, ShinglecastHeldVersions choice, bool both) {
    ShinglecastCarousel *carousel = carousel_of(held, newest);
    ShinglecastReceiveOptions *options = receive_options();
    ShinglecastReceiver *receiver;
    FAILS(shinglecast_receive_options_set_held(options, 3), INVALID_ARGUMENT, "held");
    OK(shinglecast_receive_options_set_held(options, choice));
    OK(shinglecast_receiver_new(NULL, 0, options, &receiver));
    if (both) expect_next(carousel, receiver, held, true);
    expect_next(carousel, receiver, newest, false);
    shinglecast_receiver_free(receiver);
    shinglecast_receive_options_free(options);
    shinglecast_carousel_free(carousel);
}

static void a_follower_gets_the_held_version_if_it_is_newer(File held, File newest) {
    File first = {held.data, 100};
    ShinglecastCarousel *earlier, *carousel = carousel_of(held, newest);
    ShinglecastReceiveOptions *options = receive_options();
    ShinglecastReceiver *receiver;
    OK(shinglecast_receive_options_set_held(options, SHINGLECAST_HELD_VERSIONS_IF_NEWER));
    OK(shinglecast_receiver_new(NULL, 0, options, &receiver));
    OK(shinglecast_carousel_new(edition_of(first, 0, SMALL_PACKET), &earlier));
    expect_next(earlier, receiver, first, false);
    expect_next(carousel, receiver, held, true);
    expect_next(carousel, receiver, newest, false);
    shinglecast_receiver_free(receiver);
    shinglecast_receive_options_free(options);
    shinglecast_carousel_free(earlier);
    shinglecast_carousel_free(carousel);
}

static void the_newest_version_waits_and_shares_the_air(File held, File newest) {
    ShinglecastCarousel *carousel = carousel_of(held, newest);
    uint8_t packet[LARGE_PACKET];
    size_t len, total = 0;
    FAILS(shinglecast_carousel_next_packet(carousel, packet, SMALL_PACKET, &len), SHORT_BUFFER, "500");
    assert(len == LARGE_PACKET);
    for (int sent = 0; sent < 10; sent++, total += len) {
        OK(shinglecast_carousel_next_packet(carousel, packet, sizeof packet, &len));
    }
    assert(total == 5 * (LARGE_PACKET + SMALL_PACKET));

    bool is_ready;
    OK(shinglecast_carousel_is_ready(carousel, &is_ready));
    assert(!is_ready);
    for (int sent = 0; !is_ready; sent++) {
        assert(sent < 1000);
        OK(shinglecast_carousel_next_packet(carousel, packet, sizeof packet, &len));
        OK(shinglecast_carousel_is_ready(carousel, &is_ready));
    }
    shinglecast_carousel_free(carousel);
}

// The sanitizer would report an edition that a failed call had not freed.
static void null_pointers_are_errors(File file) {
    ShinglecastCarousel *carousel;
    ShinglecastEdition *edition;
    bool answer;
    FAILS(shinglecast_edition_new(NULL, 1, NULL, &edition), NULL_POINTER, "data");
    FAILS(shinglecast_carousel_new(NULL, &carousel), NULL_POINTER, "first");
    assert(!edition && !carousel);
    FAILS(shinglecast_carousel_new(edition_of(file, 1, 64), NULL), NULL_POINTER, "out");
    FAILS(shinglecast_carousel_replace(NULL, edition_of(file, 1, 64)), NULL_POINTER, "carousel");
    FAILS(shinglecast_carousel_is_ready(NULL, &answer), NULL_POINTER, "carousel");
    FAILS(shinglecast_received_is_held(NULL, &answer), NULL_POINTER, "received");
    shinglecast_edition_free(edition_of(file, 1, 64));
    shinglecast_edition_free(NULL);
    shinglecast_carousel_free(NULL);
}

int main(void) {
    File newest = random_file(FILE_SIZE), held = {newest.data, FILE_SIZE / 3};
    a_newcomer_hears(held, newest, SHINGLECAST_HELD_VERSIONS_BUILD_ON, false);
    a_newcomer_hears(held, newest, SHINGLECAST_HELD_VERSIONS_IF_NEWER, false);
    a_newcomer_hears(held, newest, SHINGLECAST_HELD_VERSIONS_FROM_NOTHING, true);
    a_follower_gets_the_held_version_if_it_is_newer(held, newest);
    the_newest_version_waits_and_shares_the_air(held, newest);
    null_pointers_are_errors(held);
    free(newest.data);
    return 0;
}
