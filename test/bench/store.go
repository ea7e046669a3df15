package main

import (
	"context"
	"encoding/json"
	"fmt"
	"slices"
	"strconv"
	"time"

	"github.com/google/uuid"
	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"
	"github.com/synadia-io/orbit.go/jetstreamext"

	"github.com/keygrove/keygrove/events"
	"github.com/keygrove/keygrove/internal/base/jsapi"
)

const (
	// batchesInFlight keeps the server from ever waiting for the client.
	batchesInFlight = 3
	patience        = time.Minute
)

// store writes records as fast as the server takes atomic batches. It needs no fence,
// so unlike a coordinator it sends the next batch before the last is acknowledged.
func store(ctx context.Context, nc *nats.Conn, records []events.Record) error {
	acks, err := nc.SubscribeSync(nc.NewInbox())
	if err != nil {
		return err
	}
	defer func() { _ = acks.Unsubscribe() }()
	inFlight := 0
	for batch := range slices.Chunk(records, jsapi.DefaultBatchLimit) {
		if err := sendBatch(nc, batch, acks.Subject); err != nil {
			return err
		}
		for inFlight++; inFlight == batchesInFlight; inFlight-- {
			if err := awaitAck(ctx, acks); err != nil {
				return err
			}
		}
	}
	for range inFlight {
		if err := awaitAck(ctx, acks); err != nil {
			return err
		}
	}
	return nil
}

func sendBatch(nc *nats.Conn, batch []events.Record, reply string) error {
	m := &nats.Msg{Header: nats.Header{}}
	m.Header.Set(jetstreamext.BatchIDHeader, uuid.NewString()[:22]) // as long as the client library's
	for i, r := range batch {
		m.Subject, m.Data = r.Subject, r.Data
		m.Header.Set(jetstreamext.BatchSeqHeader, strconv.Itoa(i+1))
		if i == len(batch)-1 {
			m.Reply = reply
			m.Header.Set(jetstreamext.BatchCommitHeader, "1")
		}
		if err := nc.PublishMsg(m); err != nil {
			return err
		}
	}
	return nil
}

func awaitAck(ctx context.Context, acks *nats.Subscription) error {
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	m, err := acks.NextMsgWithContext(ctx)
	if err != nil {
		return fmt.Errorf("store a batch: %w", err)
	}
	var ack struct{ Error *jetstream.APIError }
	if err := json.Unmarshal(m.Data, &ack); err != nil {
		return fmt.Errorf("store a batch: %w", err)
	}
	if ack.Error != nil {
		return fmt.Errorf("store a batch: %w", ack.Error)
	}
	return nil
}
