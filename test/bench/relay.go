package main

import (
	"context"
	"strings"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/keygrove/keygrove/events"
	"github.com/keygrove/keygrove/ops"
)

const relayNamespace events.Namespace = "relay"

// A relay is a coordinator that does no work. For each event in streams of its own, set
// up as Keygrove's are, it commits and announces a batch that it was handed beforehand.
type relay struct {
	log     *ops.Log
	reading jetstream.ConsumeContext
	batch   chan []events.Record
	stored  chan error
	heard   chan *nats.Msg
}

func startRelay(ctx context.Context, s *site) (*relay, error) {
	r := &relay{
		log:   ops.NewLog(s.inside, relayNamespace),
		batch: make(chan []events.Record, 1), stored: make(chan error, 1), heard: make(chan *nats.Msg, 1),
	}
	if _, err := r.log.SetUp(ctx, s.config.Replicas); err != nil {
		return nil, err
	}
	consumer, err := s.inside.OrderedConsumer(ctx, r.log.Membership.Name(), jetstream.OrderedConsumerConfig{})
	if err != nil {
		return nil, err
	}
	r.reading, err = consumer.Consume(func(jetstream.Msg) {
		batch := <-r.batch
		_, err := r.log.Rekey.Append(ctx, batch)
		for i, live := range []events.Topic{events.TopicLiveRekey, events.TopicLiveReceipts} {
			if err == nil {
				err = s.inside.Conn().Publish(relayNamespace.Subject(live, group), batch[i].Data)
			}
		}
		r.stored <- err
	})
	return r, err
}

// listen makes nc the relay's member.
func (r *relay) listen(nc *nats.Conn) error {
	if _, err := nc.ChanSubscribe(relayNamespace.Subject(events.TopicLiveRekey, group), r.heard); err != nil {
		return err
	}
	return nc.Flush()
}

// prepare copies the records that Keygrove committed after a sequence, for the next event.
func (r *relay) prepare(ctx context.Context, from *ops.Log, after, through uint64) error {
	last, err := r.log.Rekey.Last(ctx)
	if err != nil {
		return err
	}
	var batch []events.Record
	for record, err := range from.Rekey.Read(ctx, after, through) {
		if err != nil {
			return err
		}
		last++
		subject := relayNamespace.String() + strings.TrimPrefix(record.Subject, namespace.String())
		batch = append(batch, events.Record{Seq: last, Subject: subject, Data: record.Data})
	}
	r.batch <- batch
	return nil
}

func (r *relay) await(ctx context.Context) error {
	select {
	case <-r.heard:
		return nil
	case <-ctx.Done():
		return ctx.Err()
	}
}
