package ops

import (
	"context"
	"errors"
	"fmt"
	"reflect"
	"strings"

	"github.com/nats-io/nats.go/jetstream"

	"github.com/keygrove/keygrove/events"
	"github.com/keygrove/keygrove/internal/base/jsapi"
)

// ErrUnfit marks a server or stream that cannot be trusted with a log.
var ErrUnfit = errors.New("unfit to hold the log")

// Atomic batches came with this version of nats-server.
const minMajor, minMinor = 2, 12

// CheckServer returns [ErrUnfit] if the connected server is too old.
func (l *Log) CheckServer() error {
	if version := l.Rekey.js.Conn().ConnectedServerVersion(); jsapi.Older(version, minMajor, minMinor) {
		return fmt.Errorf("nats-server %s is %w: it has no atomic batches; upgrade it to %d.%d or later", version, ErrUnfit, minMajor, minMinor)
	}
	return nil
}

// SetUp makes the streams that are missing, and adds to the others any feature that
// they lack. It returns [ErrUnfit] for one that is set to discard history, and warnings
// of settings that put acknowledged events at risk.
func (l *Log) SetUp(ctx context.Context, replicas int) (warnings []string, err error) {
	if err := l.CheckServer(); err != nil {
		return nil, err
	}
	ns := l.Namespace
	for _, stream := range []struct {
		*Stream
		subjects  []string
		republish *jetstream.RePublish
	}{
		{l.Rekey, []string{
			ns.Subject(events.TopicRekey, "*"), ns.Subject(events.TopicReceipts, "*"), ns.CommitSubject(), ns.MasterSubject(),
		}, &jetstream.RePublish{
			// This matches rekeys and receipts, and neither commits nor masters.
			Source: ns.String() + ".*.*", Destination: ns.String() + ".live.{{wildcard(1)}}.{{wildcard(2)}}",
		}},
		// Not "*": a group name with a dot in it must get a receipt too.
		{l.Membership, []string{ns.Subject(events.TopicMembership, ">")}, nil},
	} {
		config, err := stream.setUp(ctx, replicas, func(c *jetstream.StreamConfig) {
			c.Subjects, c.RePublish = stream.subjects, stream.republish
			c.AllowDirect, c.DenyDelete, c.DenyPurge = true, true, true
			c.AllowAtomicPublish = true
		})
		if err != nil {
			return nil, err
		}
		if config.Replicas != replicas {
			warnings = append(warnings, fmt.Sprintf("stream %s has %d replicas, not %d; change that with `nats stream edit`",
				config.Name, config.Replicas, replicas))
		}
	}
	return warnings, nil
}

func (s *Stream) setUp(ctx context.Context, replicas int, require func(*jetstream.StreamConfig)) (jetstream.StreamConfig, error) {
	info, err := s.info(ctx)
	if errors.Is(err, jetstream.ErrStreamNotFound) {
		config := jetstream.StreamConfig{Name: s.name, Storage: jetstream.FileStorage, Discard: jetstream.DiscardNew, Replicas: replicas}
		require(&config)
		if _, err := s.js.CreateStream(ctx, config); err != nil {
			return config, fmt.Errorf("create stream %s: %w", s.name, err)
		}
		return config, nil
	} else if err != nil {
		return jetstream.StreamConfig{}, err
	}
	config := info.Config
	if cause, remedy := losesHistory(config); cause != "" {
		return config, fmt.Errorf("stream %s is %w: %s; %s", s.name, ErrUnfit, cause, remedy)
	}
	require(&config)
	// Stream names are in upper case, so two namespaces can lead to one stream.
	for _, subject := range info.Config.Subjects {
		if subject != config.Subjects[0] && strings.EqualFold(subject, config.Subjects[0]) {
			return config, fmt.Errorf("stream %s is %w: it stores %s, whose namespace differs only in letter case", s.name, ErrUnfit, subject)
		}
	}
	if !reflect.DeepEqual(config, info.Config) {
		if _, err := s.js.UpdateStream(ctx, config); err != nil {
			return config, fmt.Errorf("update stream %s: %w", s.name, err)
		}
	}
	return config, nil
}

func losesHistory(c jetstream.StreamConfig) (cause, remedy string) {
	const remake = "this cannot be edited, so back the stream up and restore it without that setting"
	edit := func(flag string) string { return "run `nats stream edit " + c.Name + " " + flag + "`" }
	switch {
	case c.MaxAge > 0:
		return "it discards messages older than " + c.MaxAge.String(), edit("--max-age=0")
	case c.MaxMsgsPerSubject > 0:
		return "it discards messages past a limit for each subject", edit("--max-msgs-per-subject=-1")
	case c.Discard != jetstream.DiscardNew && (c.MaxMsgs > 0 || c.MaxBytes > 0):
		return "it discards old messages when it is full", edit("--discard=new")
	case c.AllowRollup:
		return "it lets a publisher discard history with a rollup", edit("--no-allow-rollup")
	case c.Retention != jetstream.LimitsPolicy:
		return "it discards messages once they are read", remake
	case c.AllowMsgTTL || c.AllowMsgSchedules:
		return "it lets a publisher have messages discarded later", remake
	case c.Storage != jetstream.FileStorage:
		return "it is kept in memory only", remake
	case c.PersistMode == jetstream.AsyncPersistMode:
		return "its async persist mode acknowledges before it syncs, and allows no atomic batches", remake
	}
	return "", ""
}
