// shinglecast: rsync for links that only go one way. Made by cbindgen; see bindings/c/README.md.
//
// - Every function that can fail returns a status, and shinglecast_last_error() then says why.
// - A null pointer is an error, except where a function says otherwise and for a buffer of length 0.
// - Any other pointer must be valid: a buffer for its stated length, a key for 32 bytes, a handle
//   until it is freed. Nothing is kept of the caller's memory once a function has returned.
// - A handle may move between threads, but only one may use it at a time.

#ifndef SHINGLECAST_H
#define SHINGLECAST_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

// How a call ended. Later releases may add codes.
typedef enum ShinglecastStatus {
  // It did what was asked.
  SHINGLECAST_STATUS_OK = 0,
  // A pointer that must not be null was.
  SHINGLECAST_STATUS_NULL_POINTER = 1,
  // The caller's buffer is too small. Nothing was written or used up.
  SHINGLECAST_STATUS_SHORT_BUFFER = 2,
  // A value is out of range, or options do not go together.
  SHINGLECAST_STATUS_INVALID_ARGUMENT = 3,
  // Memory ran out, or the compressor failed.
  SHINGLECAST_STATUS_FAILED = 4,
  // A fault in the library. Free the handle, and do not use it again.
  SHINGLECAST_STATUS_PANIC = 5,
} ShinglecastStatus;

// What became of a packet.
typedef enum ShinglecastIntake {
  // It may help.
  SHINGLECAST_INTAKE_KEPT = 0,
  // It is sound, but of no use here.
  SHINGLECAST_INTAKE_SURPLUS = 1,
  // It was dropped. `shinglecast_receiver_progress` says why.
  SHINGLECAST_INTAKE_REFUSED = 2,
} ShinglecastIntake;

// A file compressed for receivers that hold one exact version, or for everybody.
typedef struct ShinglecastPatch ShinglecastPatch;

// The choices of a receiver.
typedef struct ShinglecastReceiveOptions ShinglecastReceiveOptions;

// A whole file, whose digest has been checked.
typedef struct ShinglecastReceived ShinglecastReceived;

// Rebuilds a file from any packets of its stream and any old version.
typedef struct ShinglecastReceiver ShinglecastReceiver;

// The choices of a sender. Two senders of one file add up if these differ only in the start and
// the serial.
typedef struct ShinglecastSendOptions ShinglecastSendOptions;

// Makes the endless stream for one file.
typedef struct ShinglecastSender ShinglecastSender;

// The facts of a received file.
typedef struct ShinglecastFacts {
  // Its size in bytes.
  uint64_t size;
  // The number of its version.
  uint64_t serial;
  // Its BLAKE3 hash.
  uint8_t digest[32];
  // The intact packets that were pushed for it.
  uint64_t packets_heard;
  // The bytes that were pushed for it, junk included.
  uint64_t bytes_heard;
} ShinglecastFacts;

#ifdef __cplusplus
extern "C" {
#endif // __cplusplus

// Makes the default options.
enum ShinglecastStatus shinglecast_receive_options_new(struct ShinglecastReceiveOptions **out);

// Frees options, and wipes their keys. Null is allowed.
void shinglecast_receive_options_free(struct ShinglecastReceiveOptions *options);

// Takes only streams sent under this name.
enum ShinglecastStatus shinglecast_receive_options_set_channel(struct ShinglecastReceiveOptions *options,
                                                               const char *name);

// Takes only packets tagged with one of the shared keys added, and decrypts them.
enum ShinglecastStatus shinglecast_receive_options_add_key(struct ShinglecastReceiveOptions *options,
                                                           const uint8_t *key);

// Takes only streams signed by one of the Ed25519 public keys added.
enum ShinglecastStatus shinglecast_receive_options_add_trusted(struct ShinglecastReceiveOptions *options,
                                                               const uint8_t *key);

// The largest file to accept. The default is 4 GiB.
enum ShinglecastStatus shinglecast_receive_options_set_max_size(struct ShinglecastReceiveOptions *options,
                                                                uint64_t bytes);

// The last version applied, with its digest of 32 bytes. Lower serials are refused.
enum ShinglecastStatus shinglecast_receive_options_set_newest(struct ShinglecastReceiveOptions *options,
                                                              uint64_t serial,
                                                              const uint8_t *digest);

// Makes a receiver that holds the file `old`, which may be empty. With null `options`, the
// defaults hold.
enum ShinglecastStatus shinglecast_receiver_new(const uint8_t *old,
                                                size_t len,
                                                const struct ShinglecastReceiveOptions *options,
                                                struct ShinglecastReceiver **out);

// Takes one packet. This is cheap, and any bytes are safe to push: those that are refused are no
// error. `intake` may be null.
enum ShinglecastStatus shinglecast_receiver_push(struct ShinglecastReceiver *receiver,
                                                 const uint8_t *packet,
                                                 size_t len,
                                                 enum ShinglecastIntake *intake);

// Does the work that the packets so far allow. `out` gets the file once it is whole, and null
// until then. The receiver then holds that file, and listens for the next version.
//
// Call it after each packet with `now` false, and with `now` true when the link ends or falls
// silent. Most calls return at once; a few take seconds for a large file.
enum ShinglecastStatus shinglecast_receiver_solve(struct ShinglecastReceiver *receiver,
                                                  bool now,
                                                  struct ShinglecastReceived **out);

// Writes one line that says what was heard or refused, and a zero. 1,024 bytes are always enough.
enum ShinglecastStatus shinglecast_receiver_progress(const struct ShinglecastReceiver *receiver,
                                                     char *buffer,
                                                     size_t capacity);

// Frees a receiver. Null is allowed.
void shinglecast_receiver_free(struct ShinglecastReceiver *receiver);

// Tells a file's size and version, and what it cost.
enum ShinglecastStatus shinglecast_received_facts(const struct ShinglecastReceived *received,
                                                  struct ShinglecastFacts *out);

// Copies the whole file into `buffer`.
enum ShinglecastStatus shinglecast_received_copy(const struct ShinglecastReceived *received,
                                                 uint8_t *buffer,
                                                 size_t capacity);

// Frees a received file. Null is allowed.
void shinglecast_received_free(struct ShinglecastReceived *received);

// Makes the default options.
enum ShinglecastStatus shinglecast_send_options_new(struct ShinglecastSendOptions **out);

// Frees options, and wipes their keys. Null is allowed.
void shinglecast_send_options_free(struct ShinglecastSendOptions *options);

// The size of every packet: 64 to 65,000 bytes, and 1,200 by default.
enum ShinglecastStatus shinglecast_send_options_set_packet_size(struct ShinglecastSendOptions *options,
                                                                size_t bytes);

// The first sequence number. By default it is random.
enum ShinglecastStatus shinglecast_send_options_set_start(struct ShinglecastSendOptions *options,
                                                          uint32_t start);

// The number of this version. A receiver never goes back to a lower one.
enum ShinglecastStatus shinglecast_send_options_set_serial(struct ShinglecastSendOptions *options,
                                                           uint64_t serial);

// A name of at most 64 bytes that keeps this file apart from others on the link.
enum ShinglecastStatus shinglecast_send_options_set_channel(struct ShinglecastSendOptions *options,
                                                            const char *name);

// Shingles of 2 to 15 bytes in place of chunks, for short strings.
enum ShinglecastStatus shinglecast_send_options_set_shingle_bytes(struct ShinglecastSendOptions *options,
                                                                  size_t bytes);

// Format 1 or 2. By default it is 1, unless the file or another option needs 2.
enum ShinglecastStatus shinglecast_send_options_set_format(struct ShinglecastSendOptions *options,
                                                           uint8_t format);

// Whether to compress the content, in a way that leaves every old version useful.
enum ShinglecastStatus shinglecast_send_options_set_pack(struct ShinglecastSendOptions *options,
                                                         bool pack);

// Whether to make deletions nearly free, for about 1.4% of the air. It is on by default.
enum ShinglecastStatus shinglecast_send_options_set_landmarks(struct ShinglecastSendOptions *options,
                                                              bool landmarks);

// The shared key that tags every packet.
enum ShinglecastStatus shinglecast_send_options_set_key(struct ShinglecastSendOptions *options,
                                                        const uint8_t *key);

// Whether to encrypt every packet under the shared key.
enum ShinglecastStatus shinglecast_send_options_set_encrypt(struct ShinglecastSendOptions *options,
                                                            bool encrypt);

// The Ed25519 seed with which the manifest is signed.
enum ShinglecastStatus shinglecast_send_options_set_signing_key(struct ShinglecastSendOptions *options,
                                                                const uint8_t *seed);

// Adds a lane for a patch, which may be freed afterwards.
enum ShinglecastStatus shinglecast_send_options_add_patch(struct ShinglecastSendOptions *options,
                                                          const struct ShinglecastPatch *patch);

// Each patch's share of the air, in percent of the shingle path's. The default is 100.
enum ShinglecastStatus shinglecast_send_options_set_patch_share(struct ShinglecastSendOptions *options,
                                                                uint16_t percent);

// Prepares the stream for a file. With null `options`, the defaults hold.
enum ShinglecastStatus shinglecast_sender_new(const uint8_t *data,
                                              size_t len,
                                              const struct ShinglecastSendOptions *options,
                                              struct ShinglecastSender **out);

// Writes the next packet into `buffer`. Its length, which is the same for every packet, goes to
// `len`, even if the buffer is too short.
enum ShinglecastStatus shinglecast_sender_next_packet(struct ShinglecastSender *sender,
                                                      uint8_t *buffer,
                                                      size_t capacity,
                                                      size_t *len);

// From now on, also sends `patch`, in packets of its own. What receivers have heard still counts.
enum ShinglecastStatus shinglecast_sender_add_side_patch(struct ShinglecastSender *sender,
                                                         const struct ShinglecastPatch *patch);

// Frees a sender. Null is allowed.
void shinglecast_sender_free(struct ShinglecastSender *sender);

// Compresses the file `data` for receivers that hold exactly `base`, or for everybody if that is
// empty. The zstd `level` is from 1 to 22, and 19 is usual.
enum ShinglecastStatus shinglecast_patch_new(const uint8_t *base,
                                             size_t base_len,
                                             const uint8_t *data,
                                             size_t len,
                                             int32_t level,
                                             struct ShinglecastPatch **out);

// Frees a patch. Null is allowed.
void shinglecast_patch_free(struct ShinglecastPatch *patch);

// Why this thread's last failed call failed, in UTF-8. It is never null, and is valid until the
// thread's next failure.
const char *shinglecast_last_error(void);

#ifdef __cplusplus
}  // extern "C"
#endif  // __cplusplus

#endif  /* SHINGLECAST_H */
