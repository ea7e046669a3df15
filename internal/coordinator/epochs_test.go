package coordinator_test

import (
	"bytes"
	"context"
	"encoding/json"
	"fmt"
	"net"
	"sync/atomic"
	"testing"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/keygrove/keygrove/events"
	"github.com/keygrove/keygrove/internal/coordinator"
	"github.com/keygrove/keygrove/internal/testkit/natstest"
	"github.com/keygrove/keygrove/internal/testkit/servicetest"
)

// A divertingDialer sends a connection's lookups of single records to the test.
type divertingDialer struct{ net.Conn }

func (*divertingDialer) Dial(network, address string) (net.Conn, error) {
	conn, err := new(net.Dialer).DialContext(context.Background(), network, address)
	return &divertingDialer{conn}, err
}

func (d *divertingDialer) Write(b []byte) (int, error) {
	return d.Conn.Write(bytes.ReplaceAll(b, []byte("$JS.API.STREAM.MSG.GET.KEYGROVE_REKEY"), []byte("LIE.API.STREAM.MSG.GET.KEYGROVE_REKEY")))
}

func TestAPastKeyIsNotTakenFromANeighbouringRecord(t *testing.T) {
	t.Parallel()
	s, ctx := servicetest.Start(t), servicetest.Context(t)
	config := s.Enrol("g", "alice")
	s.Enrol("other", "bob")
	check(t, s.Stop())
	before := servicetest.Must(s.Log.Rekey.Last(ctx))
	store(t, s, "g", `{"op":"rotate"}`)
	store(t, s, "other", `{"op":"rotate"}`) // so the two rekey events are neighbours in one batch

	var lieAbout atomic.Uint64 // only the record of epoch 2: a lie about any other ends the search early
	nc := s.Server.Connect()
	servicetest.Must(nc.Subscribe("LIE.>", func(m *nats.Msg) {
		reply, err := nc.RequestWithContext(ctx, "$JS"+m.Subject[len("LIE"):], m.Data)
		var found struct{ Message events.Record }
		if err != nil || json.Unmarshal(reply.Data, &found) != nil {
			return
		}
		if seq := found.Message.Seq; seq == lieAbout.Load() {
			reply.Data = bytes.Replace(reply.Data, fmt.Appendf(nil, `"seq":%d`, seq), fmt.Appendf(nil, `"seq":%d`, seq+1), 1)
		}
		_ = m.Respond(reply.Data)
	}))
	check(t, nc.Flush())
	observe, logs := observeLogs()
	s.Restart(observe, func(c *coordinator.Config) {
		dial := c.Dial
		c.Dial = func(options ...nats.Option) (jetstream.JetStream, error) {
			return dial(append(options, nats.SetCustomDialer(&divertingDialer{}))...)
		}
	})
	sealed := sealAt(t, s.Follow(config), 2)
	s.Rotate("g")

	lieAbout.Store(servicetest.Must(s.Log.Rekey.Find(ctx, before+1, "keygrove.rekey.g")).Seq)
	config.KeepEpochs = 1
	restarted, opened := s.Follow(config), make(chan error, 1)
	go func() {
		_, err := restarted.Open(ctx, sealed, nil)
		opened <- err
	}()
	natstest.Eventually(t, "the wrong key is noticed", func() bool {
		return len(opened) > 0 || logs.FilterMessageSnippet("past epoch").Len() > 0
	})
	lieAbout.Store(0)
	check(t, <-opened)
}
