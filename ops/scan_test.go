package ops_test

import (
	"iter"
	"reflect"
	"testing"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/keygrove/keygrove/events"
	"github.com/keygrove/keygrove/internal/testkit/natstest"
	"github.com/keygrove/keygrove/ops"
)

func TestScanGivesWhatReadDoes(t *testing.T) {
	t.Parallel()
	const after, lost, through = 3, 9500, 9900
	s := natstest.Start(t)
	js := s.JetStream()
	raw, err := js.CreateStream(t.Context(), jetstream.StreamConfig{
		Name: ns.MembershipStream(), Subjects: []string{subject}, AllowAtomicPublish: true, AllowDirect: true,
	})
	check(t, err)
	stream := ops.NewLog(js, ns).Membership
	fill(t, stream, 1, 10)
	// These fill a page by their size, and look like the server's own messages.
	for range 10 {
		header := nats.Header{"Status": {"408"}, "Nats-Sequence": {"77"}}
		_, err := js.PublishMsg(t.Context(), &nats.Msg{Subject: subject, Header: header, Data: make([]byte, 500<<10)})
		check(t, err)
	}
	fill(t, stream, 21, 10_000)
	check(t, raw.DeleteMsg(t.Context(), lost))

	var want []events.Record
	for r, err := range stream.Read(t.Context(), after, through) {
		check(t, err)
		want = append(want, r)
	}
	if len(want) != through-after-1 {
		t.Fatalf("read %d records", len(want))
	}
	for name, meanwhile := range map[string]func(){"undisturbed": func() {}, "through a restart": func() { s.Restart() }} {
		next, stop := iter.Pull2(stream.Scan(t.Context(), after, through))
		defer stop()
		for _, w := range want {
			if r, err, _ := next(); err != nil || !reflect.DeepEqual(r, w) {
				t.Fatalf("%s: got record %d, %v; want %d", name, r.Seq, err, w.Seq)
			}
			if w.Seq == 100 {
				info, err := raw.Info(t.Context())
				if check(t, err); info.State.Consumers == 0 {
					t.Errorf("%s: the consumer was given up", name)
				}
				meanwhile()
			}
		}
		if r, _, more := next(); more {
			t.Errorf("%s: record %d is past the end", name, r.Seq)
		}
	}
}
