package ops_test

import (
	"bytes"
	"cmp"
	"fmt"
	"iter"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/keygrove/keygrove/events"
	"github.com/keygrove/keygrove/internal/testkit/natstest"
	"github.com/keygrove/keygrove/internal/testkit/proxy"
	"github.com/keygrove/keygrove/ops"
)

var quiet = nats.ErrorHandler(func(*nats.Conn, *nats.Subscription, error) {})

// ways are the ways to read a stream's first records.
var ways = map[string]func(*testing.T, *ops.Stream, uint64) func() (events.Record, error){
	"Read": func(t *testing.T, s *ops.Stream, last uint64) func() (events.Record, error) {
		return reader(t, s, 0, last)
	},
	"Scan": func(t *testing.T, s *ops.Stream, last uint64) func() (events.Record, error) {
		next, stop := iter.Pull2(s.Scan(t.Context(), 0, last+100_000)) // enough for a consumer
		t.Cleanup(stop)
		return func() (events.Record, error) {
			r, err, _ := next()
			return r, err
		}
	},
	"Follow": func(t *testing.T, s *ops.Stream, _ uint64) func() (events.Record, error) { return follow(t, s) },
	"Get": func(t *testing.T, s *ops.Stream, _ uint64) func() (events.Record, error) {
		var seq uint64
		return func() (events.Record, error) { seq++; return s.Get(t.Context(), seq) }
	},
	"Find": func(t *testing.T, s *ops.Stream, _ uint64) func() (events.Record, error) {
		var seq uint64
		return func() (events.Record, error) { seq++; return s.Find(t.Context(), seq, ">") }
	},
}

func wantRecords(t *testing.T, next func() (events.Record, error), want []events.Record) {
	t.Helper()
	for i, w := range want {
		r, err := next()
		if err != nil || r.Seq != uint64(i+1) || r.Subject != w.Subject || !bytes.Equal(r.Data, w.Data) || r.Time.Year() < 2020 {
			t.Fatalf("record %d: got %d, %q, %.40q at %v, %v; want %q, %.40q", i+1, r.Seq, r.Subject, r.Data, r.Time, err, w.Subject, w.Data)
		}
	}
}

func TestEveryWayOfReadingGivesTheStoredBytes(t *testing.T) {
	t.Parallel()
	const prefix = "keygrove.membership."
	for name, tokens := range map[string]map[string]string{ // as published, and as read if that differs
		"odd bytes":        {"g": "", "caf\xe9": "", "caf\uFFFD": "", `\ufffd`: "", "\xff\uFFFD": "", "a\x00\x7f\f": "", "*.>": "", "a@b": "", "<&>\u2028": "", strings.Repeat("x", 3900): ""},
		"carriage returns": {"a\rb": "", "a\r": "a", "a\r\xe9": "a\r\uFFFD"},
	} {
		s := natstest.Start(t)
		setUp(t, s.JetStream())
		var want []events.Record
		for token, read := range tokens {
			for _, header := range []string{
				"", "NATS/1.0\r\nA: b\r\n\r\n", "junk", "NATS/1.0\r\nno colon\r\n\r\n", "NATS/1.0 404 Gone\r\n\r\n", "NATS/1.0\r\nStatus: 408\r\n\r\n",
				"NATS/1.0\r\nNats-Sequence: %d\r\nNats-Subject: forged\r\nNats-Time-Stamp: 2001-01-01T00:00:00Z\r\n\r\nA: b\r\n\r\n",
			} {
				header = strings.ReplaceAll(header, "%d", fmt.Sprint(len(want)+1))
				for _, data := range []string{"", "\xff\r\n"} {
					s.PublishRaw(prefix+token, header, []byte(data))
					want = append(want, events.Record{Subject: prefix + cmp.Or(read, token), Data: []byte(data)})
				}
			}
		}
		for way, open := range ways {
			t.Run(name+"/"+way, func(t *testing.T) {
				t.Parallel()
				wantRecords(t, open(t, ops.NewLog(s.JetStream(quiet), ns).Membership, uint64(len(want))), want)
			})
		}
	}
}

func TestWithoutAConsumerASubjectIsExactOrAnError(t *testing.T) {
	s := natstest.Start(t, natstest.AccountLimits("max_consumers: 1"))
	js := s.JetStream(quiet)
	stream := setUp(t, js).Membership
	useUpConsumers(t, js)
	s.PublishRaw("keygrove.membership.caf\xe9", "", nil)
	s.PublishRaw("keygrove.membership.caf\uFFFD", "junk", nil)
	s.PublishRaw("keygrove.membership.caf\xe9", "junk", nil)
	wantRecords(t, ways["Find"](t, stream, 2), []events.Record{{Subject: "keygrove.membership.caf\xe9"}, {Subject: "keygrove.membership.caf\uFFFD"}})
	if r, err := stream.Get(t.Context(), 3); err == nil || !strings.Contains(err.Error(), "max_consumers") {
		t.Errorf("got %q, %v", r.Subject, err)
	}
}

func useUpConsumers(t *testing.T, js jetstream.JetStream) {
	_, err := js.CreateConsumer(t.Context(), ns.MembershipStream(), jetstream.ConsumerConfig{Durable: "other"})
	check(t, err)
}

// storeLargest stores a record of the server's max_payload between two small ones.
func storeLargest(s *natstest.Server) []events.Record {
	records := []events.Record{{Subject: subject}, {Subject: subject, Data: bytes.Repeat([]byte{0xff}, 1<<20)}, {Subject: subject}}
	for _, r := range records {
		s.PublishRaw(r.Subject, "", r.Data)
	}
	return records
}

func TestTheLargestRecordIsReadBehindALeafNode(t *testing.T) {
	t.Parallel()
	for _, way := range []string{"Read", "Scan", "Follow", "Get"} {
		t.Run(way, func(t *testing.T) {
			t.Parallel()
			hub, leaf := natstest.StartHub(t)
			js, err := jetstream.NewWithDomain(leaf.Connect(), natstest.HubDomain)
			check(t, err)
			stream := setUp(t, js).Membership
			next := ways[way](t, stream, 3)
			wantRecords(t, next, storeLargest(hub))
		})
	}
}

func TestTheLargestRecordIsSentOnceOverASlowLink(t *testing.T) {
	t.Parallel()
	s := natstest.Start(t)
	setUp(t, s.JetStream())
	want := storeLargest(s)
	for _, way := range []string{"Read", "Follow"} {
		t.Run(way, func(t *testing.T) {
			t.Parallel()
			link := proxy.Start(t, s.URL())
			link.Throttle(300 << 10)
			nc := natstest.Connect(t, link.URL())
			js, err := jetstream.New(nc, jetstream.WithDefaultTimeout(2*time.Second))
			check(t, err)
			wantRecords(t, ways[way](t, ops.NewLog(js, ns).Membership, 3), want)
			if received := nc.Stats().InBytes; received > 3<<19 {
				t.Errorf("received %d bytes", received)
			}
		})
	}
}

func TestFollowPollsWhenItGetsNoConsumer(t *testing.T) {
	js := natstest.Start(t, natstest.AccountLimits("max_consumers: 1")).JetStream()
	stream := setUp(t, js).Membership
	useUpConsumers(t, js)
	fill(t, stream, 1, 3)
	var said atomic.Value
	next, stop := iter.Pull2(stream.FollowWith(t.Context(), 0, ops.Reports{
		Reading: func(err error) { t.Error(err) }, Consumer: func(err error) { said.Store(fmt.Sprint(err)) },
	}))
	defer stop()
	record := func() (events.Record, error) {
		r, err, _ := next()
		return r, err
	}
	expect(t, record, 1, 3)
	fill(t, stream, 4, 5)
	expect(t, record, 4, 5)
	if !strings.Contains(fmt.Sprint(said.Load()), "max_consumers") {
		t.Errorf("the follower said: %v", said.Load())
	}
}
