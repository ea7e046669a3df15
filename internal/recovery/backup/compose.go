package backup

import (
	"encoding/json"
	"errors"
	"fmt"
	"io"

	"github.com/klauspost/compress/s2"
	"github.com/nats-io/nats-server/v2/server/archive"
	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/keygrove/keygrove/internal/base/jsapi"
	"github.com/keygrove/keygrove/internal/ledger"
)

// CanCompose reports whether a server can load what [Stream.Compose] writes.
func CanCompose(nc *nats.Conn) bool { return !jsapi.Older(nc.ConnectedServerVersion(), 2, 15, 0) }

// Compose writes the copy of a stream that holds exactly count records, numbered from
// 1. Loading it is the only way to store records under their old times, which the
// log's hashes cover.
func (s Stream) Compose(config jetstream.StreamConfig, count uint64, records ledger.Records) error {
	m := manifest{Config: config, State: jetstream.StreamState{Msgs: count, FirstSeq: min(1, count), LastSeq: count}}
	state, err := json.Marshal(m.State)
	if err != nil {
		return err
	}
	return s.write(&m, dataFile, func(w io.Writer) error {
		packer := s2.NewWriter(w, s2.WriterConcurrency(1))
		entries := archive.NewWriter(packer)
		add := func(h archive.Header, data []byte) error {
			h.PayloadSize = int64(len(data))
			if err := entries.WriteHeader(&h); err != nil {
				return err
			}
			_, err := entries.Write(data)
			return err
		}
		if err := add(archive.Header{Name: "state.json"}, state); err != nil {
			return err
		}
		var seq uint64
		for r, err := range records {
			if seq++; err == nil {
				err = add(archive.Header{Name: r.Subject, Sequence: seq, Timestamp: r.Time.UnixNano()}, r.Data)
			}
			if err != nil {
				return err
			}
		}
		if seq != count {
			return fmt.Errorf("stream %s gave %d records, not %d", config.Name, seq, count)
		}
		var end archive.Header
		return errors.Join(add(end, nil), entries.Close(), packer.Close())
	})
}
