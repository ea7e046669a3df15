package member_test

import (
	"bytes"
	"errors"
	"testing"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/keygrove/keygrove/internal/testkit/servicetest"
	"github.com/keygrove/keygrove/member"
)

func TestAMessageOpensOnlyOnItsSubject(t *testing.T) {
	t.Parallel()
	s, ctx := servicetest.Start(t), servicetest.Context(t)
	alice, js := s.Join(group, "alice"), s.Server.JetStream()
	plain := &nats.Msg{Subject: "orders.new", Header: nats.Header{"Trace": {"7"}}, Data: []byte("two teas")}
	sealed := must(alice.SealMsg(ctx, plain))
	if string(plain.Data) != "two teas" || bytes.Contains(sealed.Data, plain.Data) || sealed.Header.Get("Trace") != "7" {
		t.Fatalf("%+v was sealed as %+v", plain, sealed)
	}

	stream := must(js.CreateStream(ctx, jetstream.StreamConfig{Name: "ORDERS", Subjects: []string{"orders.*"}}))
	must(js.PublishMsg(ctx, sealed))
	delivered := must(must(stream.CreateConsumer(ctx, jetstream.ConsumerConfig{})).Next())
	if got, err := alice.OpenJetStreamMsg(ctx, delivered); err != nil || string(got) != "two teas" {
		t.Errorf("opened %q, %v", got, err)
	}
	if got, err := alice.OpenMsg(ctx, sealed); err != nil || string(got) != "two teas" {
		t.Errorf("opened %q, %v", got, err)
	}
	sealed.Subject = "orders.refund"
	if _, err := alice.OpenMsg(ctx, sealed); !errors.Is(err, member.ErrForged) || !member.IsPermanent(err) {
		t.Errorf("on another subject, got %v", err)
	}
}

func TestWatchStatsYieldsEachChangeUntilTheRemoval(t *testing.T) {
	t.Parallel()
	s := servicetest.Start(t)
	alice := s.Join(group, "alice")
	steps := []func(){func() { s.Rotate(group) }, func() { s.Leave(group, "alice") }}
	var last member.Stats
	for last = range alice.WatchStats(servicetest.Context(t)) {
		if len(steps) > 0 {
			steps[0]()
			steps = steps[1:]
		}
	}
	if last.Epoch != 2 || last.NewEpochs != 2 || last.Welcomes != 1 || last.Staleness <= 0 || !errors.Is(last.Err, member.ErrNotMember) {
		t.Errorf("got %+v", last)
	}
}
