package faults

import (
	"bytes"
	"context"
	"fmt"
	"sync/atomic"
	"testing"
	"time"

	"github.com/nats-io/nats.go/jetstream"

	"github.com/keygrove/keygrove/internal/coordinator"
	"github.com/keygrove/keygrove/internal/coordinator/lease"
	"github.com/keygrove/keygrove/internal/protocol/signed"
	"github.com/keygrove/keygrove/internal/testkit/natstest"
	"github.com/keygrove/keygrove/internal/testkit/servicetest"
	"github.com/keygrove/keygrove/rekey"
)

func TestAnnouncementsAreTheStoredBytesWithNoHeaders(t *testing.T) {
	s := startScenario(t)
	nc := s.Server.Connect()
	live := servicetest.Must(nc.SubscribeSync("keygrove.live.*.team"))
	must(t, nc.Flush())
	ctx := servicetest.Context(t)
	from := servicetest.Must(s.Log.RekeyEnd(ctx)) + 1
	s.Rotate(team)
	for _, topic := range []string{"rekey", "receipts"} {
		stored := servicetest.Must(s.Log.Rekey.Find(ctx, from, "keygrove."+topic+".team"))
		for {
			m := servicetest.Must(live.NextMsgWithContext(ctx))
			if m.Header != nil {
				t.Errorf("%s has the headers %v", m.Subject, m.Header)
			}
			if m.Subject == "keygrove.live."+topic+".team" && bytes.Equal(m.Data, stored.Data) {
				break
			}
		}
	}
}

func TestANewLeaderAnnouncesTheCommitThatTheLastOneCouldNot(t *testing.T) {
	t.Parallel()
	for _, snapshotEvery := range []uint64{0, 1} {
		t.Run(fmt.Sprint("snapshot-every=", snapshotEvery), func(t *testing.T) {
			s := startScenario(t)
			var dying atomic.Bool
			s.Restart(func(c *coordinator.Config) {
				c.Dial, c.HeadInterval, c.SnapshotEvery = servicetest.Dialer(s.dropping(&dying, ".live.")), time.Hour, snapshotEvery
			})
			dying.Store(true)
			leave := s.removeBob()
			s.AwaitCommitted()
			must(t, s.Stop())

			nc := s.Server.Connect()
			live := servicetest.Must(nc.SubscribeSync("keygrove.live.rekey.team"))
			must(t, nc.Flush())
			s.Restart(s.direct)
			m := servicetest.Must(live.NextMsgWithContext(servicetest.Context(t)))
			if e, err := rekey.ParseEvent(signed.Body(m.Data)); err != nil || e.Epoch != 3 {
				t.Errorf("heard %+v, %v", e, err)
			}
			s.finish(leave)
		})
	}
}

// A leader of the first release announces nothing itself.
func TestRePublishStaysUntilANewCoordinatorLeads(t *testing.T) {
	s := startScenario(t)
	must(t, s.Stop())
	js, ctx := s.Server.JetStream(), servicetest.Context(t)
	setRePublish := func() {
		edit(t, js, s.Log.Rekey.Name(), func(c *jetstream.StreamConfig) {
			c.RePublish = &jetstream.RePublish{Source: "keygrove.*.*", Destination: "keygrove.live.{{wildcard(1)}}.{{wildcard(2)}}"}
		})
	}
	republishes := func() bool { return servicetest.Must(configOf(t, js, s.Log.Rekey.Name())).RePublish != nil }
	setRePublish()

	leading, resign := context.WithCancel(ctx)
	defer resign()
	old := servicetest.Must(lease.Open(ctx, js, lease.Config{Name: "old", Failing: func() bool { return false }, Report: func(error) {}}))
	go old.Run(leading)
	natstest.Eventually(t, "the old leader", old.Held)
	s.run()
	awaitCurrent(t, s.Service.Service)
	if !republishes() && old.Held() {
		t.Error("a standby took RePublish off")
	}
	resign()
	if must(t, s.AwaitReady(ctx)); republishes() {
		t.Error("the new leader left RePublish on")
	}
	setRePublish() // as the first release does when it starts
	natstest.Eventually(t, "RePublish to go again", func() bool { return !republishes() })
	s.finish(s.removeBob())
}
