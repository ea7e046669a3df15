package ops

import (
	"cmp"
	"context"
	"fmt"
	"iter"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/keygrove/keygrove/events"
	"github.com/keygrove/keygrove/internal/base/jsapi"
)

const (
	// scanFrom is how many records make a consumer worth its round trips.
	scanFrom = 2 * pageRecords
	// pullExpiry is how long the server keeps a pull request open. It ends before a probe is due.
	pullExpiry = probeInterval * 4 / 5
)

// Scan is [Stream.Read] for a caller that may make consumers, through which the server
// sends a long run of records with half the work. After any error it falls back
// to Read.
func (s *Stream) Scan(ctx context.Context, after, through uint64) iter.Seq2[events.Record, error] {
	return func(yield func(events.Record, error) bool) {
		at := after
		if through >= after+scanFrom {
			if c, err := s.newConsumer(ctx, after); err == nil {
				defer c.remove()
				for r := range c.records(ctx, through) {
					if at = r.Seq; !yield(r, nil) {
						return
					}
				}
			}
		}
		s.Read(ctx, at, through)(yield)
	}
}

// A consumer is a short-lived pull consumer, which nobody else reads.
type consumer struct {
	stream *Stream
	name   string
	// maxPull is the most records that one request may ask for.
	maxPull uint64
	// at is the sequence that the next record must follow.
	at uint64
}

func (s *Stream) newConsumer(ctx context.Context, after uint64) (*consumer, error) {
	ctx, cancel := context.WithTimeout(ctx, 2*probeInterval)
	defer cancel()
	config := jetstream.ConsumerConfig{
		DeliverPolicy:     jetstream.DeliverByStartSequencePolicy,
		OptStartSeq:       after + 1,
		AckPolicy:         jetstream.AckNonePolicy,
		InactiveThreshold: 10 * time.Second,
		MemoryStorage:     true,
		Replicas:          1,
	}
	made, err := s.js.CreateConsumer(ctx, s.name, config)
	if jsapi.HasCode(err, jsapi.NoTier, jsapi.InactiveThreshold) {
		config.Replicas, config.InactiveThreshold = 0, 0 // as the stream has them
		made, err = s.js.CreateConsumer(ctx, s.name, config)
	}
	if err != nil {
		return nil, s.failed("make a consumer of", err)
	}
	info := made.CachedInfo()
	maxPull := min(cmp.Or(info.Config.MaxRequestBatch, pageRecords), pageRecords)
	return &consumer{stream: s, name: info.Name, maxPull: uint64(maxPull), at: after}, nil
}

// remove is not waited for: the server drops an idle consumer by itself.
func (c *consumer) remove() {
	nc := c.stream.js.Conn()
	_ = nc.PublishRequest(c.stream.api("CONSUMER.DELETE")+"."+c.name, nc.NewInbox(), nil)
}

// records yields records with no gap, through a sequence or until a request brings none.
func (c *consumer) records(ctx context.Context, through uint64) iter.Seq[events.Record] {
	return func(yield func(events.Record) bool) {
		subject := c.stream.api("CONSUMER.MSG.NEXT") + "." + c.name
		for c.at < through {
			before, count := c.at, min(through-c.at, c.maxPull)
			request := fmt.Appendf(nil, `{"batch":%d,"max_bytes":%d,"expires":%d}`, count, pageBytes, pullExpiry)
			for r, err := range consecutive(c.stream.request(ctx, subject, request, count), c.at+1, count, consumedRecord) {
				if err != nil {
					break
				}
				if c.at = r.Seq; !yield(r) {
					return
				}
			}
			if c.at == before {
				return
			}
		}
	}
}

func (s *Stream) consumeOne(ctx context.Context, seq uint64) (events.Record, error) {
	c, err := s.newConsumer(ctx, seq-1)
	if err != nil {
		return events.Record{}, err
	}
	defer c.remove()
	for r := range c.records(ctx, seq) {
		return r, nil
	}
	return events.Record{}, errLost
}

// consumedRecord trusts only the reply subject, since the headers are the publisher's.
func consumedRecord(m *nats.Msg) (events.Record, bool) {
	meta, err := m.Metadata()
	if err != nil {
		return events.Record{}, false
	}
	return events.Record{Seq: meta.Sequence.Stream, Time: meta.Timestamp.UTC(), Subject: m.Subject, Data: m.Data}, true
}
