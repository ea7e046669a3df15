package importer

import (
	"encoding/json"
	"fmt"
	"io"
	"iter"
	"math"

	"github.com/keygrove/keygrove/events"
)

// JetStream takes 1,000 messages in an atomic batch, and holds them until the last.
const (
	maxBatchEvents = 1000
	maxBatchBytes  = 1 << 20
)

// A message is a row as it is published.
type message struct {
	line  int
	group string
	data  []byte
	// removes says that the row has an id of the file's own, and takes access away.
	removes bool
}

// batches yields the plan's events, less the first few, in the file's order.
func (p *Plan) batches(skip int) iter.Seq2[[]message, error] {
	return func(yield func([]message, error) bool) {
		spool := json.NewDecoder(io.NewSectionReader(p.spool, 0, math.MaxInt64))
		var batch []message
		var size int
		for number := 1; number <= p.Events; number++ {
			m, err := p.nextMessage(spool, number)
			if err != nil {
				yield(nil, fmt.Errorf("read the checked rows back: %w", err))
				return
			}
			if number <= skip {
				continue
			}
			batch, size = append(batch, m), size+len(m.data)
			if len(batch) == maxBatchEvents || size >= maxBatchBytes || number == p.Events {
				if !yield(batch, nil) {
					return
				}
				batch, size = nil, 0
			}
		}
	}
}

func (p *Plan) nextMessage(spool *json.Decoder, number int) (message, error) {
	var r row
	if err := spool.Decode(&r); err != nil {
		return message{}, err
	}
	data, err := p.complete(r.Event, number).Encode()
	removes := r.Event.ID != "" && (r.Event.Op == events.OpLeave || r.Event.Op == events.OpRefresh)
	return message{r.Line, r.Group, data, removes}, err
}
