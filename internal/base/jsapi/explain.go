package jsapi

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"
)

// Error codes of the JetStream API that callers act on.
const (
	NoPeers            jetstream.ErrorCode = 10005
	MaxBytesRequired   jetstream.ErrorCode = 10113
	StreamOffline      jetstream.ErrorCode = 10118
	NoTier             jetstream.ErrorCode = 10120
	InactiveThreshold  jetstream.ErrorCode = 10153
	QueueFull          jetstream.ErrorCode = 10167
	BatchIncomplete    jetstream.ErrorCode = 10176
	BatchTooLarge      jetstream.ErrorCode = 10199
	TooManyOpenBatches jetstream.ErrorCode = 10210
)

// remedies names the setting behind each error that a setting can cause.
var remedies = map[jetstream.ErrorCode]string{
	10002:              "raise the account's max_file",
	NoPeers:            "check that --replicas servers are up, and their max_file_store, max_ha_assets and unique_tag",
	10023:              "free disk space, or raise the server's max_file_store (--max-store, if embedded) or max_ha_assets",
	10026:              "raise max_consumers in the account or the stream, or the server's default_max_consumers",
	10027:              "raise the account's max_streams: a namespace needs three",
	10028:              "raise max_mem in the account, or the server's max_memory_store",
	10039:              "set `jetstream: enabled` in this user's account",
	10047:              "raise the account's max_file, or the server's max_file_store (--max-store, if embedded)",
	10054:              "raise the stream's max_msg_size",
	10065:              "another stream stores this namespace's subjects: change its subjects, or use another --namespace",
	10074:              "the server is in no cluster, so give --replicas 1",
	10076:              "enable jetstream on the server, or give the --js-domain that has it",
	10077:              "raise the stream's max_bytes or max_msgs, or free disk space",
	10109:              "a sealed stream takes no more messages: back it up and restore it unsealed",
	MaxBytesRequired:   "the account has max_bytes_required",
	StreamOffline:      "start the servers that hold the stream",
	NoTier:             "the account has limits only for another number of replicas: give that number as --replicas",
	10122:              "raise the account's disk_max_stream_bytes",
	InactiveThreshold:  "raise inactive_threshold in the stream's consumer_limits",
	QueueFull:          "raise the server's max_buffered_msgs and max_buffered_size",
	10174:              "turn on the stream's allow_atomic",
	BatchIncomplete:    "if this repeats, raise the server's limits.batch.timeout",
	10194:              "a later nats-server changed the stream: upgrade this one",
	BatchTooLarge:      "raise the server's limits.batch.max_msgs",
	TooManyOpenBatches: "raise the server's limits.batch.max_inflight_per_stream and max_inflight_total",
}

// HasCode reports whether the JetStream API refused a request with one of these codes.
func HasCode(err error, codes ...jetstream.ErrorCode) bool {
	refusal, ok := errors.AsType[*jetstream.APIError](err)
	return ok && slices.Contains(codes, refusal.ErrorCode)
}

// BatchLimit returns the most messages in a batch if err refuses one for more, and else 0.
func BatchLimit(err error) int {
	refusal, ok := errors.AsType[*jetstream.APIError](err)
	if !ok || refusal.ErrorCode != BatchTooLarge {
		return 0
	}
	_, number, _ := strings.Cut(refusal.Description, ": ")
	limit, _ := strconv.Atoi(number)
	return limit
}

// Explain adds to the error of a JetStream request the setting that may have caused it.
func Explain(nc *nats.Conn, err error) error {
	if refusal, ok := errors.AsType[*jetstream.APIError](err); ok && remedies[refusal.ErrorCode] != "" {
		return fmt.Errorf("%w; %s", err, remedies[refusal.ErrorCode])
	}
	switch last := nc.LastError(); {
	case errors.Is(err, nats.ErrMaxPayload):
		return fmt.Errorf("%w; raise max_payload in the server and the account", err)
	case TimedOut(err) && (errors.Is(last, nats.ErrPermissionViolation) || errors.Is(last, nats.ErrMaxSubscriptionsExceeded)):
		// The server does not answer a request that it forbids.
		return fmt.Errorf("%w (the server's last error: %v)", err, last) //nolint:errorlint // It may be about another request.
	}
	return err
}

// TimedOut reports whether a request got no answer.
func TimedOut(err error) bool {
	return errors.Is(err, context.DeadlineExceeded) || errors.Is(err, nats.ErrTimeout)
}

// StorageFull reports whether the server could not store a message: its storage is full, or failing.
func StorageFull(err error) bool {
	const accountFull, serverFull, storageFull, storeFailed = 10002, 10023, 10047, 10077
	return HasCode(err, accountFull, serverFull, storageFull, storeFailed)
}
