package simulate

import (
	"context"
	"errors"
	"io"
	"strconv"
	"time"

	"github.com/keygrove/keygrove/events"
	"github.com/keygrove/keygrove/internal/tracefile/trace"
)

// Rows yields the first run's traffic as the rows of a trace, without times.
func (c Config) Rows(yield func(trace.Row, error) bool) {
	row := trace.Row{Message: events.Message{Group: "simulated"}}
	for e := range c.Traffic(0) {
		row.Event = events.Event{Op: events.OpLeave, Member: "m" + strconv.Itoa(e.Member+1)}
		if e.Join {
			row.Event.Op, row.Event.Weight = events.OpJoin, events.Weight(e.Weight)
		}
		if !yield(row, nil) {
			return
		}
	}
}

// WriteTrace writes the rows a second apart, so that batch windows can be tried on the file.
func (c Config) WriteTrace(ctx context.Context, w io.Writer) error {
	out := trace.NewWriter(w)
	now := time.Date(2025, time.January, 1, 0, 0, 0, 0, time.UTC)
	for row, err := range c.Rows {
		row.Time, now = now, now.Add(time.Second)
		if err := errors.Join(err, ctx.Err(), out.Write(row)); err != nil {
			return err
		}
	}
	return out.Flush()
}
