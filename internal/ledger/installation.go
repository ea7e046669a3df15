package ledger

import (
	"fmt"
	"time"

	"github.com/keygrove/keygrove/events"
	"github.com/keygrove/keygrove/internal/base/wire"
	"github.com/keygrove/keygrove/internal/protocol/signed"
	"github.com/keygrove/keygrove/rekey"
	"github.com/keygrove/keygrove/trust"
)

// An Installation is the signed record that makes a master the current one. It has a
// batch to itself, and every log starts with one.
type Installation struct {
	// Key is the deployment's first signing key, so that a wrong keyring can be told from
	// a damaged log.
	Key    trust.Key
	Master rekey.MasterID
	Time   time.Time
	// Recovery says that an operator went on from here after the log lost its tail.
	Recovery bool
}

func (in Installation) append(b []byte) []byte {
	b = append(append(b, in.Key[:]...), in.Master[:]...)
	return wire.AppendBool(wire.AppendUint(b, uint64(in.Time.UnixMicro())), in.Recovery)
}

func readInstallation(r *wire.Reader) (in Installation) {
	r.Fill(in.Key[:])
	r.Fill(in.Master[:])
	in.Time, in.Recovery = time.UnixMicro(int64(r.Uint())), r.Bool()
	return in
}

func parseInstallation(body []byte) (Installation, error) {
	r := wire.NewReader(body)
	in := readInstallation(r)
	if err := r.End(); err != nil {
		return Installation{}, fmt.Errorf("master record: %w", err)
	}
	return in, nil
}

// ClaimedKey returns the public key that a log's first record says it is signed
// with. That proves nothing about who wrote the log.
func ClaimedKey(ns events.Namespace, first events.Record) (trust.Key, bool) {
	in, err := parseInstallation(signed.Body(first.Data))
	if err == nil {
		_, err = signed.NewVerifier(in.Key, ns).Open(signed.Master, nil, first.Data)
	}
	return in.Key, err == nil
}
