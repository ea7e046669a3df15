package query

import (
	"cmp"
	"context"
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/keygrove/keygrove/internal/audit"
	"github.com/keygrove/keygrove/internal/audit/received"
	"github.com/keygrove/keygrove/projection"
)

// A CostQuery says which changes to count, and into which rows. A change counts at the
// time that its event claims, or else at that of its commit.
type CostQuery struct {
	Group       string // empty for all
	MergeGroups bool
	Period      Period
	// From is included and Until is not. Either may be zero.
	From, Until time.Time
}

// A CostReport is what rekeying cost, by period and then by group.
type CostReport struct {
	Results []*Cost `json:"results"`
	Total   Cost    `json:"total"`
}

// A Cost is one row of a CostReport.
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
	// Daily is a mean over the members of the row's groups.
	received.Daily

	rekeysWith map[int]int64 // so many keys
	groups     map[*projection.Group]*groupTraffic
}

type groupTraffic struct {
	peakMembers int
	received    int64 // bytes, by one member
}

// Costs adds up the rekeys of a timeline.
func Costs(ctx context.Context, t Timeline, q CostQuery) (*CostReport, error) {
	a := costsBuilder{CostQuery: q, rows: map[rowKey]*Cost{}, spans: map[string]*received.Span{}, pending: map[*projection.Group][]share{}}
	if err := t.Replay(ctx, audit.Observer{Before: a.before, Event: a.event, After: a.after}); err != nil {
		return nil, err
	}
	if q.Group != "" && t.State().Group(q.Group) == nil {
		return nil, noGroup(q.Group, Moment{Sequence: a.through})
	}
	report := &CostReport{Results: slices.AppendSeq([]*Cost{}, maps.Values(a.rows)), Total: a.total}
	slices.SortFunc(report.Results, func(a, b *Cost) int {
		return cmp.Or(strings.Compare(a.Period, b.Period), strings.Compare(a.Group, b.Group))
	})
	for _, row := range report.Results {
		days := a.spans[row.Period].Days()
		if q.Period == Hour {
			days = 1.0 / 24
		}
		row.finish(days)
	}
	report.Total.finish(a.overall.Days())
	return report, nil
}

func (c *Cost) traffic(g *projection.Group) *groupTraffic {
	if c.groups == nil {
		c.groups = map[*projection.Group]*groupTraffic{}
	}
	if c.groups[g] == nil {
		c.groups[g] = &groupTraffic{}
	}
	return c.groups[g]
}

func (c *Cost) addRekey(r audit.Rekey) {
	if c.rekeysWith == nil {
		c.rekeysWith = map[int]int64{}
	}
	c.rekeysWith[r.Keys]++
	c.Rekeys++
}

func (c *Cost) finish(days float64) {
	var mean received.Mean
	for g, traffic := range c.groups {
		mean.Add(g.Name, traffic.peakMembers, g.Epoch, traffic.received)
	}
	c.Daily, c.groups = mean.Over(days), nil

	var cheaper, sum int64
	for _, keys := range slices.Sorted(maps.Keys(c.rekeysWith)) {
		if cheaper*100 < c.Rekeys*99 {
			c.P99 = keys
		}
		c.Worst = keys
		cheaper, sum = cheaper+c.rekeysWith[keys], sum+int64(keys)*c.rekeysWith[keys]
	}
	c.Mean = float64(sum) / float64(max(c.Rekeys, 1))
	c.Saved = float64(c.Unbatched-c.Keys) / float64(max(c.Unbatched, 1))
}

// A Period is a way to cut time into calendar spans, in UTC.
type Period string

// The periods. Weeks are those of ISO 8601.
const (
	All   Period = "all"
	Year  Period = "year"
	Month Period = "month"
	Week  Period = "week"
	Day   Period = "day"
	Hour  Period = "hour"
)

// Periods returns every Period, the longest first.
func Periods() []Period { return []Period{All, Year, Month, Week, Day, Hour} }

// label names the span that holds t. Labels sort in order of time.
func (p Period) label(t time.Time) string {
	switch t = t.UTC(); p {
	case Year:
		return t.Format("2006")
	case Month:
		return t.Format("2006-01")
	case Week:
		year, week := t.ISOWeek()
		return fmt.Sprintf("%04d-W%02d", year, week)
	case Day:
		return t.Format(time.DateOnly)
	case Hour:
		return t.Format("2006-01-02T15:00Z")
	}
	return ""
}
