package main

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/nats-io/nats.go"

	"github.com/keygrove/keygrove/events"
	"github.com/keygrove/keygrove/internal/base/text"
	"github.com/keygrove/keygrove/internal/coordinator"
	"github.com/keygrove/keygrove/member"
)

// measureReader measures a member that only opens data: its reading of many past epochs, and
// what it is sent while idle.
func measureReader(ctx context.Context, b *bench) ([]figure, error) {
	s, err := b.openSite(ctx)
	if err != nil {
		return nil, err
	}
	defer s.close()
	s.config.HeadInterval = 100 * time.Millisecond
	config, err := s.addMember(ctx, "reader")
	if err != nil {
		return nil, err
	}
	backlog, err := sealInEpochs(ctx, s, config, b.size(1000))
	if err != nil {
		return nil, err
	}
	// With room for one key and the newest data first, every epoch takes a fetch and a search of the log.
	single, newestFirst := config, slices.Clone(backlog)
	single.KeepEpochs = 1
	slices.Reverse(newestFirst)
	var inBlocks, oneByOne samples
	for range b.runs {
		// A coordinator remembers the epochs that it has looked up, so each reading gets a new one.
		if err := cmp.Or(
			s.load(ctx), b.time("blocks", &inBlocks, func() error { return openAll(ctx, s, config, backlog) }),
			s.load(ctx), b.time("single", &oneByOne, func() error { return openAll(ctx, s, single, newestFirst) }),
		); err != nil {
			return nil, err
		}
	}
	reading, sealing, err := idleBytes(ctx, s, config)
	return []figure{
		{
			what: fmt.Sprintf("a new member opens %s past epochs", text.Thousands(len(backlog))), unit: seconds,
			keygrove: inBlocks.median(), baseline: oneByOne.median(), speedUp: true, target: target{atLeast: 20},
		},
		{what: "a minute's bytes to an idle member that only reads", unit: bytes, keygrove: reading},
		{what: "the same to one that seals", unit: bytes, keygrove: sealing},
	}, err
}

func sealInEpochs(ctx context.Context, s *site, config member.Config, epochs int) ([][]byte, error) {
	p, err := s.publisher(namespace)
	if err != nil {
		return nil, err
	}
	m, err := member.Follow(ctx, s.outside.Conn(), config)
	if err != nil {
		return nil, err
	}
	defer m.Close()
	backlog := make([][]byte, epochs)
	for i := range backlog {
		if backlog[i], err = m.Seal(ctx, []byte("hello"), nil); err != nil {
			return nil, err
		}
		rotated, err := p.Rotate(ctx, group)
		if err := cmp.Or(err, m.AwaitReceipt(ctx, rotated.Receipt)); err != nil {
			return nil, err
		}
	}
	return backlog, nil
}

func openAll(ctx context.Context, s *site, config member.Config, backlog [][]byte) error {
	m, err := member.Follow(ctx, s.outside.Conn(), config)
	if err != nil {
		return err
	}
	defer m.Close()
	for _, sealed := range backlog {
		if _, err := m.Open(ctx, sealed, nil); err != nil {
			return err
		}
	}
	return nil
}

// idleBytes counts what a member's TCP connection receives during as many heads as a minute has
// by default, before and after its first Seal.
func idleBytes(ctx context.Context, s *site, config member.Config) (reading, sealing float64, err error) {
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	var link countingLink
	nc, err := nats.Connect(s.server.URL(), nats.SetCustomDialer(&link))
	if err != nil {
		return 0, 0, err
	}
	defer nc.Close()
	m, err := member.Follow(ctx, nc, config)
	if err != nil {
		return 0, 0, err
	}
	defer m.Close()
	heads, err := s.outside.Conn().SubscribeSync(namespace.Subject(events.TopicLiveHead, group))
	if err != nil {
		return 0, 0, err
	}
	minute := func() float64 {
		before := link.received.Load()
		for range time.Minute / coordinator.DefaultHeadInterval {
			if err == nil {
				_, err = heads.NextMsgWithContext(ctx)
			}
		}
		return float64(link.received.Load() - before)
	}
	if reading = minute(); err == nil {
		_, err = m.Seal(ctx, nil, nil)
	}
	sealing = minute()
	return reading, sealing, err
}
