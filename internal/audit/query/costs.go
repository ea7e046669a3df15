package query

import (
	"cmp"
	"context"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/keygrove/keygrove/events"
	"github.com/keygrove/keygrove/internal/audit"
	"github.com/keygrove/keygrove/projection"
)

// A CostQuery says which commits to count, and into which rows.
type CostQuery struct {
	Group       string // empty for all
	MergeGroups bool
	Period      Period
	// From is included and Until is not. Either may be zero.
	From, Until time.Time
}

// A Bill is what rekeying cost, by period and then by group.
type Bill struct {
	Results []*Cost `json:"results"`
	Total   Cost    `json:"total"`
}

// A Cost is one row of a Bill.
type Cost struct {
	Period string `json:"period,omitzero"`
	Group  string `json:"group,omitzero"`
	// Changes counts the events that called for a new key, and Rekeys the messages sent.
	Changes int64 `json:"changes"`
	Rekeys  int64 `json:"rekeys"`
	Keys    int64 `json:"keys_sent"`
	Bytes   int64 `json:"bytes"`
	// Mean, P99 and Worst are keys in one rekey.
	Mean  float64 `json:"mean"`
	P99   int     `json:"p99"`
	Worst int     `json:"worst"`
	// Unbatched is the keys that a commit for each change would have sent, and Saved
	// the share of them that batching saved.
	Unbatched int64   `json:"keys_unbatched"`
	Saved     float64 `json:"saved"`

	rekeysWith map[int]int64 // so many keys
}

// Costs adds up the rekeys of a timeline.
func Costs(ctx context.Context, t Timeline, q CostQuery) (*Bill, error) {
	a := accountant{CostQuery: q, rows: map[rowKey]*Cost{}}
	if err := t.Replay(ctx, audit.Observer{Before: a.before, Event: a.event, After: a.after}); err != nil {
		return nil, err
	}
	if q.Group != "" && t.State().Group(q.Group) == nil {
		return nil, noGroup(q.Group, Moment{Sequence: a.through})
	}
	bill := &Bill{Results: slices.AppendSeq([]*Cost{}, maps.Values(a.rows)), Total: a.total}
	slices.SortFunc(bill.Results, func(a, b *Cost) int {
		return cmp.Or(strings.Compare(a.Period, b.Period), strings.Compare(a.Group, b.Group))
	})
	for _, row := range bill.Results {
		row.finish()
	}
	bill.Total.finish()
	return bill, nil
}

type rowKey struct{ period, group string }

type accountant struct {
	CostQuery
	rows  map[rowKey]*Cost
	total Cost

	// Of the open commit.
	period  string
	counted bool
	through uint64
}

func (a *accountant) before(c *audit.Commit) error {
	a.period, a.through = a.Period.label(c.Time), c.Through
	if c.Time.IsZero() && (a.period != "" || !a.From.IsZero() || !a.Until.IsZero()) {
		return ErrNoTimes
	}
	a.counted = !c.Time.Before(a.From) && (a.Until.IsZero() || c.Time.Before(a.Until))
	return nil
}

func (a *accountant) event(e audit.Event, result projection.Result) error {
	if op := e.Event.Op; result.Group != nil && op != events.OpReweigh && op != events.OpConfigure {
		a.charge(result.Group, func(c *Cost) {
			c.Changes++
			c.Unbatched += int64(result.Keys)
		})
	}
	return nil
}

func (a *accountant) after(c *audit.Commit) error {
	for _, r := range c.Rekeys {
		a.charge(r.Group, func(c *Cost) { c.addRekey(r) })
	}
	return nil
}

func (a *accountant) charge(g *projection.Group, add func(*Cost)) {
	if !a.counted || a.Group != "" && a.Group != g.Name {
		return
	}
	key := rowKey{a.period, g.Name}
	if a.MergeGroups {
		key.group = ""
	}
	if a.rows[key] == nil {
		a.rows[key] = &Cost{Period: key.period, Group: key.group}
	}
	add(a.rows[key])
	add(&a.total)
}

func (c *Cost) addRekey(r audit.Rekey) {
	if c.rekeysWith == nil {
		c.rekeysWith = map[int]int64{}
	}
	c.rekeysWith[r.Keys]++
	c.Rekeys++
	c.Keys += int64(r.Keys)
	c.Bytes += int64(r.Bytes)
}

func (c *Cost) finish() {
	var cheaper int64
	for _, keys := range slices.Sorted(maps.Keys(c.rekeysWith)) {
		if cheaper*100 < c.Rekeys*99 {
			c.P99 = keys
		}
		c.Worst = keys
		cheaper += c.rekeysWith[keys]
	}
	c.Mean = float64(c.Keys) / float64(max(c.Rekeys, 1))
	c.Saved = float64(c.Unbatched-c.Keys) / float64(max(c.Unbatched, 1))
}
