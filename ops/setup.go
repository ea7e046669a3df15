package ops

import (
	"context"
	"errors"
	"fmt"
	"reflect"
	"slices"
	"strings"

	"github.com/nats-io/nats.go/jetstream"

	"github.com/keygrove/keygrove/events"
	"github.com/keygrove/keygrove/internal/base/jsapi"
)

// SetUp makes the streams that are missing, and adds to the others any feature that
// they lack. It returns [ErrUnfit] for one that is set to discard history, and warnings
// of settings that put acknowledged events at risk.
func (l *Log) SetUp(ctx context.Context, replicas int) (warnings []string, err error) {
	if err := l.CheckServer(); err != nil {
		return nil, err
	}
	for _, s := range []*Stream{l.Rekey, l.Membership} {
		info, err := s.info(ctx)
		if errors.Is(err, jetstream.ErrStreamNotFound) {
			maxBytes, err := s.create(ctx, l.required(jetstream.StreamConfig{
				Name: s.name, Storage: jetstream.FileStorage, Discard: jetstream.DiscardNew, Replicas: replicas,
			}))
			if err != nil {
				return nil, s.failed("create", err)
			}
			if maxBytes > 0 {
				warnings = append(warnings, fmt.Sprintf("the account has max_bytes_required, so stream %s is limited to %d MiB; "+
					"raise that with `nats stream edit %[1]s --max-bytes` before it fills", s.name, maxBytes>>20))
			}
			continue
		} else if err != nil {
			return nil, err
		}
		config := l.required(info.Config)
		if s == l.Rekey {
			config.RePublish = info.Config.RePublish // a leader of the first release depends on it
		}
		if err := s.update(ctx, info.Config, config); err != nil {
			return nil, err
		}
		if config.Replicas != replicas {
			warnings = append(warnings, fmt.Sprintf("stream %s has %d replicas, not %d; change that with `nats stream edit`",
				config.Name, config.Replicas, replicas))
		}
	}
	return warnings, nil
}

// Maintain is [Log.SetUp] for the leader to repeat, since streams can be edited at any
// time. It makes no stream. It takes RePublish off, because the leader announces commits
// itself. The warnings are of servers that lead a stream and are too old.
func (l *Log) Maintain(ctx context.Context) (warnings []string, err error) {
	for _, s := range []*Stream{l.Rekey, l.Membership} {
		info, err := s.info(ctx)
		if err == nil {
			err = s.update(ctx, info.Config, l.required(info.Config))
		}
		if err != nil {
			return nil, err
		}
		if risk := jsapi.VersionRisk(info.Config.Metadata["_nats.ver"]); risk != "" && !slices.Contains(warnings, risk) {
			warnings = append(warnings, risk)
		}
	}
	return warnings, nil
}

// required returns a stream's configuration with the settings that the log depends on.
func (l *Log) required(c jetstream.StreamConfig) jetstream.StreamConfig {
	ns := l.Namespace
	// Not "*": a group name with a dot in it must get a receipt too.
	c.Subjects = []string{ns.Subject(events.TopicMembership, ">")}
	if c.Name == l.Rekey.name {
		c.Subjects = []string{ns.Subject(events.TopicRekey, "*"), ns.Subject(events.TopicReceipts, "*"), ns.CommitSubject(), ns.MasterSubject()}
	}
	c.AllowDirect, c.AllowAtomicPublish, c.DenyDelete, c.DenyPurge, c.RePublish = true, true, true, true, nil
	return c
}

// create returns the limit that it had to give the stream, or 0.
func (s *Stream) create(ctx context.Context, config jetstream.StreamConfig) (maxBytes int64, err error) {
	if _, err = s.js.CreateStream(ctx, config); !jsapi.HasCode(err, jsapi.MaxBytesRequired) {
		return 0, err
	}
	account, err := s.js.AccountInfo(ctx)
	if err != nil {
		return 0, err
	}
	limits := account.Limits
	if tier, ok := account.Tiers[fmt.Sprint("R", config.Replicas)]; ok {
		limits = tier.Limits
	}
	// The server reserves this much, so most of the account is left to its other uses.
	config.MaxBytes = 1 << 30
	for _, limit := range []int64{limits.StoreMaxStreamBytes, limits.MaxStore / 4 / int64(max(config.Replicas, 1))} {
		if limit > 0 {
			config.MaxBytes = min(config.MaxBytes, limit)
		}
	}
	_, err = s.js.CreateStream(ctx, config)
	return config.MaxBytes, err
}

// update changes nothing in a stream that is unfit.
func (s *Stream) update(ctx context.Context, old, config jetstream.StreamConfig) error {
	if cause, remedy := unfitSetting(old); cause != "" {
		return fmt.Errorf("stream %s is %w: %s; %s", s.name, ErrUnfit, cause, remedy)
	}
	// Stream names are in upper case, so two namespaces can lead to one stream.
	for _, subject := range old.Subjects {
		if subject != config.Subjects[0] && strings.EqualFold(subject, config.Subjects[0]) {
			return fmt.Errorf("stream %s is %w: it stores %s, whose namespace differs only in letter case", s.name, ErrUnfit, subject)
		}
	}
	if !reflect.DeepEqual(config, old) {
		if _, err := s.js.UpdateStream(ctx, config); err != nil {
			return s.failed("update", err)
		}
	}
	return nil
}
