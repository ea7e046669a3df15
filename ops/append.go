package ops

import (
	"context"
	"errors"
	"slices"

	"github.com/nats-io/nats.go"
	"github.com/synadia-io/orbit.go/jetstreamext"

	"github.com/keygrove/keygrove/events"
	"github.com/keygrove/keygrove/internal/base/jsapi"
)

// Append stores records as one atomic batch, and returns the sequence of the last.
// [Log.Limits] says how many fit. If the first record has a sequence, the batch is stored
// there or not at all: that is the fence between rival writers.
//
// After an error the batch may be stored all the same, even later. Read to find out.
func (s *Stream) Append(ctx context.Context, records []events.Record) (uint64, error) {
	if len(records) == 0 {
		return 0, errors.New("append: no records")
	}
	// Only the commit is acknowledged, which saves a round trip.
	last, err := s.append(ctx, records, jetstreamext.BatchFlowControl{})
	if jsapi.HasCode(err, jsapi.BatchIncomplete, jsapi.QueueFull) {
		// The server dropped a record. Sent one at a time, they cannot overflow its
		// queue, and any other refusal comes with its cause.
		last, err = s.append(ctx, records, jetstreamext.BatchFlowControl{AckEvery: 1, AckTimeout: s.js.Options().DefaultTimeout})
	}
	if err != nil {
		return 0, s.failed("append to", err)
	}
	return last, nil
}

func (s *Stream) append(ctx context.Context, records []events.Record, flow jetstreamext.BatchFlowControl) (uint64, error) {
	batch, err := jetstreamext.NewBatchPublisher(s.js, flow)
	if err != nil {
		return 0, err
	}
	var options []jetstreamext.BatchMsgOpt
	if first := records[0].Seq; first != 0 {
		options = append(options, jetstreamext.WithBatchExpectLastSequence(first-1))
	}
	last := records[len(records)-1]
	for _, r := range records[:len(records)-1] {
		if err := errors.Join(ctx.Err(), batch.AddMsg(&nats.Msg{Subject: r.Subject, Data: r.Data}, options...)); err != nil {
			return 0, err
		}
		options = nil
	}
	ack, err := batch.Commit(ctx, last.Subject, last.Data, options...)
	if err != nil {
		return 0, err
	}
	return ack.Sequence, nil
}

// AppendAll stores any number of records in order, with no fence, and returns the sequence
// of the last. After an error, the first of them may be stored.
func (s *Stream) AppendAll(ctx context.Context, records []events.Record) (last uint64, err error) {
	for batch := range slices.Chunk(records, jsapi.DefaultBatchLimit) {
		last, err = s.Append(ctx, batch)
		if jsapi.HasCode(err, jsapi.BatchTooLarge, jsapi.TooManyOpenBatches) {
			last, err = s.publishEach(ctx, batch)
		}
		if err != nil {
			return 0, err
		}
	}
	return last, nil
}

func (s *Stream) publishEach(ctx context.Context, records []events.Record) (last uint64, err error) {
	for _, r := range records {
		ack, err := s.js.Publish(ctx, r.Subject, r.Data)
		if err != nil {
			return 0, s.failed("append to", err)
		}
		last = ack.Sequence
	}
	return last, nil
}
