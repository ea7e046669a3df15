// Package audit replays a whole log, from a server or an archive, and checks it as it
// goes. It never writes to the log.
package audit

import (
	"context"
	"errors"
	"fmt"
	"iter"

	"github.com/nats-io/nats.go/jetstream"

	"github.com/keygrove/keygrove/events"
	"github.com/keygrove/keygrove/internal/audit/archive"
	"github.com/keygrove/keygrove/internal/base/feed"
	"github.com/keygrove/keygrove/ops"
)

// A Source gives the records of both streams, each in order, once. A [*Live] is one,
// and so is an [*archive.Reader].
//
// Records are asked for in the order that an archive keeps them: a batch of the rekey
// stream, then the events that its commit covers, and so on. Whatever is left of the
// rekey stream follows, then whatever is left of the membership stream.
type Source interface {
	Namespace() events.Namespace
	// Next returns io.EOF if no record of this stream comes next.
	Next(archive.Stream) (events.Record, error)
	// End, after the last record, returns the last sequences that the server or the archive's trailer gave.
	End() (archive.Ends, error)
}

// Live is a server's log, as far as it reached when it was opened.
type Live struct {
	namespace         events.Namespace
	ends              archive.Ends
	membership, rekey liveStream
}

// OpenLive starts to read a server's log. Close it when done.
func OpenLive(ctx context.Context, log *ops.Log) (*Live, error) {
	return openLive(ctx, log, (*ops.Stream).Read)
}

// ScanLive is a faster [OpenLive] for an operator, who unlike an auditor may make consumers.
func ScanLive(ctx context.Context, log *ops.Log) (*Live, error) {
	return openLive(ctx, log, (*ops.Stream).Scan)
}

type readFunc func(s *ops.Stream, ctx context.Context, after, through uint64) iter.Seq2[events.Record, error]

func openLive(ctx context.Context, log *ops.Log, read readFunc) (*Live, error) {
	l := &Live{namespace: log.Namespace}
	// In this order, so that the membership stream is read at least as far as any commit covers.
	var err error
	if l.ends.Rekey, err = log.RekeyEnd(ctx); err == nil {
		l.ends.Membership, err = log.Membership.Last(ctx)
	}
	if errors.Is(err, jetstream.ErrStreamNotFound) {
		return nil, fmt.Errorf("the server has no log in namespace %s: %w", log.Namespace, err)
	} else if err != nil {
		return nil, err
	}
	l.membership.start(ctx, read, log.Membership, l.ends.Membership)
	l.rekey.start(ctx, read, log.Rekey, l.ends.Rekey)
	return l, nil
}

// Namespace implements [Source].
func (l *Live) Namespace() events.Namespace { return l.namespace }

// Next implements [Source].
func (l *Live) Next(s archive.Stream) (events.Record, error) {
	if s == archive.Membership {
		return l.membership.next()
	}
	return l.rekey.next()
}

// End implements [Source].
func (l *Live) End() (archive.Ends, error) { return l.ends, nil }

// Close stops reading.
func (l *Live) Close() {
	l.membership.chunks.Stop()
	l.rekey.chunks.Stop()
}

// A liveStream reads ahead, in chunks, to bound its memory and to send less often on a channel.
type liveStream struct {
	chunks *feed.Feed[[]events.Record]
	chunk  []events.Record
}

const (
	chunkRecords = 1024
	chunkBytes   = 1 << 20
	chunksAhead  = 8
)

func (s *liveStream) start(ctx context.Context, read readFunc, stream *ops.Stream, through uint64) {
	s.chunks = feed.Start(ctx, chunksAhead, func(ctx context.Context) iter.Seq2[[]events.Record, error] {
		return inChunks(read(stream, ctx, 0, through))
	})
}

func (s *liveStream) next() (r events.Record, err error) {
	for len(s.chunk) == 0 {
		if s.chunk, err = s.chunks.Next(); err != nil {
			return r, err
		}
	}
	r, s.chunk = s.chunk[0], s.chunk[1:]
	return r, nil
}

func inChunks(records iter.Seq2[events.Record, error]) iter.Seq2[[]events.Record, error] {
	return func(yield func([]events.Record, error) bool) {
		chunk, size := make([]events.Record, 0, chunkRecords), 0
		for r, err := range records {
			if err != nil {
				yield(nil, err)
				return
			}
			if chunk, size = append(chunk, r), size+len(r.Data); len(chunk) == chunkRecords || size >= chunkBytes {
				if !yield(chunk, nil) {
					return
				}
				chunk, size = make([]events.Record, 0, chunkRecords), 0
			}
		}
		yield(chunk, nil)
	}
}
