package importer

import (
	"iter"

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

// batches yields the plan's new events, after the first skip of them, in the file's order.
func (p *Plan) batches(skip int) iter.Seq2[[]message, error] {
	return func(yield func([]message, error) bool) {
		var batch []message
		var size, count int
		for r, err := range p.rows() {
			var data []byte
			if err == nil {
				if p.isOld(r.Number) {
					continue
				} else if count++; count <= skip {
					continue
				}
				data, err = p.withDefaults(r.Event, r.Number).Encode()
			}
			if err != nil {
				yield(nil, err)
				return
			}
			removes := r.Event.ID != "" && (r.Event.Op == events.OpLeave || r.Event.Op == events.OpRefresh)
			batch, size = append(batch, message{r.Line, r.Group, data, removes}), size+len(data)
			if len(batch) == p.batchEvents || size >= maxBatchBytes {
				if !yield(batch, nil) {
					return
				}
				batch, size = nil, 0
			}
		}
		if len(batch) > 0 {
			yield(batch, nil)
		}
	}
}
