package ops_test

import (
	"context"
	"errors"
	"fmt"
	"iter"
	"slices"
	"testing"
	"time"

	"github.com/nats-io/nats-server/v2/server"
	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/keygrove/keygrove/events"
	"github.com/keygrove/keygrove/internal/testkit/natstest"
	"github.com/keygrove/keygrove/ops"
	"github.com/keygrove/keygrove/ops/connect"
)

const subject = "keygrove.membership.g"

// fill appends records that hold their own sequence.
func fill(t *testing.T, s *ops.Stream, from, through uint64) {
	t.Helper()
	var records []events.Record
	for seq := from; seq <= through; seq++ {
		records = append(records, events.Record{Seq: seq, Subject: subject, Data: fmt.Append(nil, seq)})
	}
	for batch := range slices.Chunk(records, 1000) {
		_, err := s.Append(t.Context(), batch)
		check(t, err)
	}
}

// follow returns a function that gives the next record.
func follow(t *testing.T, s *ops.Stream) func() (events.Record, error) {
	ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
	t.Cleanup(cancel)
	next, stop := iter.Pull2(s.Follow(ctx, 0))
	t.Cleanup(stop)
	return func() (events.Record, error) {
		r, err, _ := next()
		return r, err
	}
}

func expect(t *testing.T, next func() (events.Record, error), from, through uint64) {
	t.Helper()
	for seq := from; seq <= through; seq++ {
		if r, err := next(); err != nil || r.Seq != seq || r.Subject != subject || string(r.Data) != fmt.Sprint(seq) {
			t.Fatalf("got %+v, %v; want record %d", r, err, seq)
		}
	}
}

func reader(t *testing.T, s *ops.Stream, after, through uint64) func() (events.Record, error) {
	next, stop := iter.Pull2(s.Read(t.Context(), after, through))
	t.Cleanup(stop)
	return func() (events.Record, error) {
		r, err, _ := next()
		return r, err
	}
}

func TestAFencedBatchIsNotStored(t *testing.T) {
	js := natstest.Start(t).JetStream()
	log := setUp(t, js)
	write := func(at uint64, writer string) error {
		_, err := log.Rekey.Append(t.Context(), []events.Record{
			{Seq: at, Subject: "keygrove.rekey.g", Data: []byte(writer)}, {Subject: ns.CommitSubject()},
		})
		return err
	}
	check(t, write(1, "first"))
	for _, at := range []uint64{1, 2, 4} {
		if write(at, "stale") == nil {
			t.Errorf("a batch for sequence %d was stored", at)
		}
	}
	check(t, write(3, "second"))

	if end, err := log.RekeyEnd(t.Context()); end != 4 || err != nil {
		t.Errorf("the stream ends at %d, %v", end, err)
	}
	for seq, want := range map[uint64]string{1: "first", 3: "second"} {
		if r, err := log.Rekey.Get(t.Context(), seq); err != nil || string(r.Data) != want {
			t.Errorf("record %d is %q, %v; want %q", seq, r.Data, err, want)
		}
	}
}

func TestReadingGoesOnThroughARestart(t *testing.T) {
	t.Parallel()
	s := natstest.Start(t)
	stream := setUp(t, s.JetStream()).Membership
	fill(t, stream, 1, 9000)
	read, followed := reader(t, stream, 10, 8990), follow(t, stream)
	expect(t, read, 11, 100)
	expect(t, followed, 1, 100)

	s.Restart()
	expect(t, read, 101, 8990)
	if r, err := read(); r.Seq != 0 || err != nil {
		t.Errorf("read %+v, %v past the end", r, err)
	}
	fill(t, stream, 9001, 9010)
	expect(t, followed, 101, 9010)
}

func TestReadersStepOverALostRecord(t *testing.T) {
	js := natstest.Start(t).JetStream()
	raw, err := js.CreateStream(t.Context(), jetstream.StreamConfig{
		Name: ns.MembershipStream(), Subjects: []string{subject}, AllowAtomicPublish: true, AllowDirect: true,
	})
	check(t, err)
	stream := ops.NewLog(js, ns).Membership
	fill(t, stream, 1, 5)
	check(t, raw.DeleteMsg(t.Context(), 3))
	for _, next := range []func() (events.Record, error){reader(t, stream, 0, 5), follow(t, stream)} {
		expect(t, next, 1, 2)
		expect(t, next, 4, 5)
	}
	if _, err := stream.Get(t.Context(), 3); !errors.Is(err, ops.ErrNoRecord) {
		t.Errorf("got %v for the lost record", err)
	}
}

func TestAPublishersHeadersMisleadNoReader(t *testing.T) {
	t.Parallel()
	js := natstest.Start(t).JetStream()
	stream := setUp(t, js).Membership
	headers := []nats.Header{
		{"Nats-Sequence": {"77"}, "Nats-Subject": {"keygrove.membership.other"}, "Nats-Time-Stamp": {"2001-01-01T00:00:00Z"}},
		{"Status": {"404"}}, {"Status": {"204"}, "Description": {"EOB"}}, {"Status": {"409"}, "Description": {"Consumer Deleted"}}, nil,
	}
	for i, header := range headers {
		_, err := js.PublishMsg(t.Context(), &nats.Msg{Subject: subject, Header: header, Data: fmt.Append(nil, i+1)})
		check(t, err)
	}
	last := uint64(len(headers))
	expect(t, reader(t, stream, 0, last), 1, last)
	expect(t, follow(t, stream), 1, last)
	stored, err := stream.Get(t.Context(), 1)
	check(t, err)
	if read, _ := reader(t, stream, 0, 1)(); !read.Time.Equal(stored.Time) {
		t.Errorf("read the time %v, and %v is stored", read.Time, stored.Time)
	}
}

func TestFollowNoticesALostTail(t *testing.T) {
	for name, regrown := range map[string]uint64{"shorter": 2, "sequences reused": 9} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			js := natstest.Start(t).JetStream()
			stream := setUp(t, js).Membership
			fill(t, stream, 1, 5)
			next := follow(t, stream)
			expect(t, next, 1, 5)

			check(t, js.DeleteStream(t.Context(), stream.Name()))
			fill(t, setUp(t, js).Membership, 1, regrown)
			if r, err := next(); !errors.Is(err, ops.ErrShortened) {
				t.Errorf("got %+v, %v", r, err)
			}
		})
	}
}

func TestALogInAJetStreamDomain(t *testing.T) {
	s := natstest.Start(t, func(o *server.Options) { o.JetStreamDomain = "hub" })
	stream := setUp(t, natstest.Dial(t, connect.Options{Server: s.URL(), JSDomain: "hub", DataDir: t.TempDir()})).Membership
	fill(t, stream, 1, 3)
	expect(t, reader(t, stream, 0, 3), 1, 3)
	expect(t, follow(t, stream), 1, 3)

	elsewhere := natstest.Dial(t, connect.Options{Server: s.URL(), JSDomain: "leaf", DataDir: t.TempDir(), Timeout: time.Second})
	if r, err := ops.NewLog(elsewhere, ns).Membership.Get(t.Context(), 1); err == nil {
		t.Errorf("another domain gave %+v", r)
	}
}
