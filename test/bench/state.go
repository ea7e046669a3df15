package main

import (
	"context"
	"fmt"

	"github.com/nats-io/nats.go/jetstream"

	"github.com/keygrove/keygrove/events"
	"github.com/keygrove/keygrove/internal/audit"
	"github.com/keygrove/keygrove/internal/audit/query"
	"github.com/keygrove/keygrove/internal/base/text"
	"github.com/keygrove/keygrove/ops"
	"github.com/keygrove/keygrove/trust"
)

func measureState(ctx context.Context, b *bench) ([]figure, error) {
	s, err := b.openSite(ctx)
	if err != nil {
		return nil, err
	}
	defer s.close()
	const smallGroup, smallSize = 1, 10
	t, members, churn := newTraffic(1), b.size(100_000), max(b.size(900_000), smallSize)
	var small []events.Record
	for i := range smallSize {
		small = append(small, record(smallGroup, events.Event{Op: events.OpJoin, Member: memberName(i), ID: t.id()}))
	}
	if err := s.load(ctx, small[:smallSize/2], t.grow(members), t.churn(churn-smallSize), small[smallSize/2:]); err != nil {
		return nil, err
	}
	key, total := s.coordinator.Key(), members+churn
	if err := s.stop(); err != nil {
		return nil, err
	}
	var reading, asOperator, asAuditor, ofSmall samples
	for range b.runs {
		if err := b.time("read", &reading, func() error { return readBare(ctx, s.outside, total) }); err != nil {
			return nil, err
		}
		replay := func(open opener) func() error {
			return func() error { return replayState(ctx, open, s.outside, key, group, len(t.members[0])) }
		}
		if err := b.time("operator", &asOperator, replay(audit.ScanLive)); err != nil {
			return nil, err
		}
		if err := b.time("auditor", &asAuditor, replay(audit.OpenLive)); err != nil {
			return nil, err
		}
		err := b.time("small", &ofSmall, func() error {
			return replayState(ctx, audit.ScanLive, s.outside, key, groupName(smallGroup), smallSize)
		})
		if err != nil {
			return nil, err
		}
	}
	against := func(what string, times samples, atLeast float64) figure {
		return figure{what: what, unit: perSecond, keygrove: times.rate(total), baseline: reading.rate(total), target: target{atLeast: atLeast}}
	}
	return []figure{
		against("events, in a log of "+text.Thousands(total), asOperator, 0.6),
		against("the same with an auditor's rights", asAuditor, 0.6),
		against("the same for a group of 10 in that log", ofSmall, 0.8),
	}, nil
}

type opener func(context.Context, *ops.Log) (*audit.Live, error)

// readBare receives the membership stream in order, and does nothing with it.
func readBare(ctx context.Context, js jetstream.JetStream, count int) error {
	consumer, err := js.OrderedConsumer(ctx, namespace.MembershipStream(), jetstream.OrderedConsumerConfig{})
	if err != nil {
		return err
	}
	done := make(chan struct{})
	reading, err := consumer.Consume(func(jetstream.Msg) {
		if count--; count == 0 {
			close(done)
		}
	}, jetstream.PullMaxMessages(8192))
	if err != nil {
		return err
	}
	defer reading.Stop()
	select {
	case <-done:
		return nil
	case <-ctx.Done():
		return ctx.Err()
	}
}

// replayState is `replayer state --group` without the printing.
func replayState(ctx context.Context, open opener, js jetstream.JetStream, key trust.Key, group string, members int) error {
	source, err := open(ctx, ops.NewLog(js, namespace))
	if err != nil {
		return err
	}
	defer source.Close()
	log, err := audit.Open(source, key)
	if err != nil {
		return err
	}
	state, err := query.State(ctx, log, group, query.Point{})
	if err == nil && len(state.Members) != members {
		return fmt.Errorf("the replay has %d members, not %d", len(state.Members), members)
	}
	return err
}
