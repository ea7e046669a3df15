package query

import (
	"cmp"
	"time"

	"github.com/keygrove/keygrove/events"
	"github.com/keygrove/keygrove/internal/audit"
	"github.com/keygrove/keygrove/internal/audit/received"
	"github.com/keygrove/keygrove/projection"
)

type rowKey struct{ period, group string }

type costsBuilder struct {
	CostQuery
	rows    map[rowKey]*Cost
	total   Cost
	spans   map[string]*received.Span // by period
	overall received.Span

	// Of the current commit.
	time    time.Time
	through uint64
	pending map[*projection.Group][]share
}

// A share is the part of a rekey that belongs to one row. One commit of an import can
// hold the changes of many periods.
type share struct {
	row    *Cost // nil if it is not counted
	weight int64
}

func (b *costsBuilder) before(c *audit.Commit) error {
	b.time, b.through = c.Time, c.Through
	if c.Time.IsZero() && (b.Period.label(c.Time) != "" || !b.From.IsZero() || !b.Until.IsZero()) {
		return ErrNoTimes
	}
	return nil
}

func (b *costsBuilder) event(e audit.Event, result projection.Result) error {
	g, op := result.Group, e.Event.Op
	if g == nil || op == events.OpReweigh || op == events.OpConfigure && result.Keys == 0 || b.Group != "" && b.Group != g.Name {
		return nil
	}
	row, shares := b.row(g, cmp.Or(e.Claimed(), b.time)), b.pending[g]
	if len(shares) == 0 || shares[len(shares)-1].row != row {
		shares = append(shares, share{row: row})
	}
	shares[len(shares)-1].weight += int64(max(result.Keys, 1))
	if b.pending[g] = shares; row != nil {
		for _, c := range []*Cost{row, &b.total} {
			c.Changes++
			c.Unbatched += int64(result.Keys)
			c.traffic(g).peakMembers = max(c.traffic(g).peakMembers, g.Tree.Len())
		}
	}
	return nil
}

// row returns nil for a time that is not counted.
func (b *costsBuilder) row(g *projection.Group, at time.Time) *Cost {
	if at.Before(b.From) || !b.Until.IsZero() && !at.Before(b.Until) {
		return nil
	}
	key := rowKey{b.Period.label(at), g.Name}
	if b.MergeGroups {
		key.group = ""
	}
	if b.rows[key] == nil {
		b.rows[key] = &Cost{Period: key.period, Group: key.group}
	}
	if b.spans[key.period] == nil {
		b.spans[key.period] = &received.Span{}
	}
	b.spans[key.period].Include(at)
	b.overall.Include(at)
	return b.rows[key]
}

func (b *costsBuilder) after(c *audit.Commit) error {
	for _, r := range c.Rekeys {
		if shares := b.pending[r.Group]; shares != nil {
			b.divide(r, shares)
		} else if b.Group == "" || b.Group == r.Group.Name {
			b.divide(r, []share{{b.row(r.Group, c.Time), 1}})
		}
	}
	clear(b.pending)
	return nil
}

// divide gives each row its share of a rekey's keys and bytes. The last gets the message itself.
func (b *costsBuilder) divide(r audit.Rekey, shares []share) {
	var whole, done int64
	for _, s := range shares {
		whole += s.weight
	}
	for _, s := range shares {
		done += s.weight
		if s.row == nil {
			continue
		}
		part := func(n int64) int64 { return n*done/whole - n*(done-s.weight)/whole }
		for _, c := range []*Cost{s.row, &b.total} {
			c.Keys += part(int64(r.Keys))
			c.Bytes += part(int64(r.Bytes))
			if c.traffic(r.Group).received += part(received.Rekey(r.Group.Name, r.Bytes)); done == whole {
				c.addRekey(r)
			}
		}
	}
}
