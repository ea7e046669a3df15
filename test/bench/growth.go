package main

import (
	"context"
	"crypto/rand"
	"fmt"
	"slices"
	"time"

	"github.com/keygrove/keygrove/events"
	"github.com/keygrove/keygrove/internal/base/text"
	"github.com/keygrove/keygrove/internal/ledger"
	"github.com/keygrove/keygrove/internal/protocol/signed"
	"github.com/keygrove/keygrove/rekey"
	"github.com/keygrove/keygrove/trust"
)

// measureGrowth leaves out the server and the signatures. They cost the same at any
// size, and so would flatter the ratio.
// batchEvents is about as many events of one group as a commit holds.
const batchEvents = 4096

func measureGrowth(ctx context.Context, b *bench) ([]figure, error) {
	small, err := newFold(b.size(10_000))
	if err != nil {
		return nil, err
	}
	large, err := newFold(b.size(1_000_000))
	if err != nil {
		return nil, err
	}
	var figures []figure
	for _, way := range []struct {
		name   string
		batch  int
		target target
	}{{"alone", 1, target{atMost: 4}}, {"batched", batchEvents, target{}}} {
		changes := b.size(100_000)
		small.times, large.times = nil, nil
		for _, f := range slices.Repeat([]*fold{small, large}, b.runs) {
			churn := f.traffic.churn(changes)
			if err := b.time(fmt.Sprint(way.name, "-", f.members), &f.times, func() error { return f.commit(churn, way.batch) }); err != nil {
				return nil, err
			}
		}
		figures = append(figures, figure{
			what: fmt.Sprintf("a change %s, %s members against %s", way.name, text.Thousands(large.members), text.Thousands(small.members)), unit: seconds,
			keygrove: 1 / large.times.rate(changes), baseline: 1 / small.times.rate(changes), target: way.target,
		})
	}
	var pauses samples
	for range b.runs {
		if err := b.time("snapshot", &pauses, func() error { _, err := large.ledger.AppendBinary(nil); return err }); err != nil {
			return nil, err
		}
	}
	pause := figure{what: fmt.Sprintf("the pause for a snapshot of %s members", text.Thousands(large.members)), unit: seconds, keygrove: pauses.median()}
	return append(figures, pause), ctx.Err()
}

// A fold is one group in a ledger, which parses events and derives their keys.
type fold struct {
	members int
	traffic *traffic
	ledger  *ledger.Ledger
	masters rekey.Masters
	times   samples
}

func newFold(members int) (*fold, error) {
	var master rekey.Master
	_, _ = rand.Read(master[:]) // never fails
	f := &fold{
		members: members, traffic: newTraffic(1), masters: rekey.Masters{master.ID(): master},
		ledger: ledger.New(signed.NewVerifier(trust.Key{}, namespace)),
	}
	if _, err := f.ledger.DraftInstallation(master.ID(), false, time.Now()); err != nil {
		return nil, err
	}
	return f, f.commit(f.traffic.grow(members), batchEvents)
}

func (f *fold) commit(records []events.Record, batchSize int) error {
	for batch := range slices.Chunk(records, batchSize) {
		for _, r := range batch {
			r.Seq = f.ledger.Membership().Seq + 1
			e, err := ledger.NextEntry(namespace, f.ledger.Membership(), r)
			if err != nil {
				return err
			}
			if receipt := f.ledger.Apply(&e).Receipt; receipt.Outcome != events.Applied {
				return fmt.Errorf("event %d was not applied: %s", r.Seq, receipt.Outcome)
			}
		}
		if _, err := f.ledger.Draft(f.masters); err != nil {
			return err
		}
	}
	return nil
}
