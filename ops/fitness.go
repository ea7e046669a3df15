package ops

import (
	"errors"
	"fmt"

	"github.com/nats-io/nats.go/jetstream"

	"github.com/keygrove/keygrove/internal/base/jsapi"
)

// ErrUnfit marks a server or stream that cannot be trusted with a log.
var ErrUnfit = errors.New("unfit to hold the log")

// CheckServer returns [ErrUnfit] if the connected server is too old.
func (l *Log) CheckServer() error {
	if version := l.Rekey.js.Conn().ConnectedServerVersion(); jsapi.Older(version, 2, 12, 0) {
		return fmt.Errorf("nats-server %s is %w: atomic batches take 2.12 or later; upgrade it to 2.12.8 at least", version, ErrUnfit)
	}
	return nil
}

// unfitSetting returns the first setting with which a stream could drop, change, add or
// refuse records, and what to do about it.
func unfitSetting(c jetstream.StreamConfig) (cause, remedy string) {
	const remake = "this cannot be edited, so back the stream up and restore it without that setting"
	edit := func(flag string) string { return "run `nats stream edit " + c.Name + " " + flag + "`" }
	switch {
	case c.Sealed:
		return "it is sealed, and takes no more messages", remake
	case c.MaxAge > 0:
		return "max_age discards messages older than " + c.MaxAge.String(), edit("--max-age=0")
	case c.MaxMsgsPerSubject > 0:
		return "max_msgs_per_subject discards or refuses a busy group's messages", edit("--max-msgs-per-subject=-1")
	case c.Discard != jetstream.DiscardNew && (c.MaxMsgs > 0 || c.MaxBytes > 0):
		return "with discard: old, max_msgs and max_bytes discard history", edit("--discard=new")
	case c.AllowRollup:
		return "allow_rollup_hdrs lets a publisher discard history", edit("--no-allow-rollup")
	case c.Retention != jetstream.LimitsPolicy:
		return "its retention discards messages once they are read", remake
	case c.AllowMsgTTL:
		return "allow_msg_ttl lets a publisher have messages discarded later", remake
	case c.AllowMsgSchedules:
		return "allow_msg_schedules lets a publisher have messages added and discarded later", remake
	case c.AllowMsgCounter:
		return "allow_msg_counter replaces each message with a number", remake
	case c.Storage != jetstream.FileStorage:
		return "its storage is memory only", remake
	case c.PersistMode == jetstream.AsyncPersistMode:
		return "persist_mode: async acknowledges before it syncs, and allows no atomic batches", remake
	case c.NoAck:
		return "with no_ack, no writer learns what was stored", edit("--ack")
	case c.SubjectTransform != nil:
		return "its subject_transform changes the subjects that the log's hashes cover", edit("--no-transform")
	case c.Mirror != nil || len(c.Sources) > 0:
		return "a mirror or sources give it another stream's messages", "remove them from its configuration"
	case c.FirstSeq > 1:
		return "first_seq makes it start past sequence 1", "delete it while it is empty, and start again"
	}
	return "", ""
}
