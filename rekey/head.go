package rekey

import (
	"fmt"
	"time"

	"github.com/keygrove/keygrove/internal/base/wire"
)

// A Head is a coordinator's heartbeat for one group, which names its latest epoch. From
// it a member learns that it has missed the last rekey event.
type Head struct {
	Group string
	Position
	// Through is the last membership sequence that was committed.
	Through uint64
	// Time is when the coordinator confirmed this state, by its own clock, in whole
	// microseconds.
	Time time.Time
}

// Encode returns the head's one valid encoding.
func (h Head) Encode() []byte {
	b := h.append(wire.AppendBytes(nil, h.Group))
	return wire.AppendUint(wire.AppendUint(b, h.Through), uint64(h.Time.UnixMicro()))
}

// ParseHead reads what Encode wrote, and nothing else.
func ParseHead(body []byte) (Head, error) {
	r := wire.NewReader(body)
	h := readHead(r)
	if err := r.End(); err != nil {
		return Head{}, fmt.Errorf("head: %w", err)
	}
	return h, nil
}

func readHead(r *wire.Reader) Head {
	h := Head{Group: readGroup(r)}
	h.read(r)
	h.Through = r.Uint()
	h.Time = time.UnixMicro(int64(r.Uint()))
	return h
}
