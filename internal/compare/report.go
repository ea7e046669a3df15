package compare

import (
	"cmp"
	"fmt"
	"slices"
	"time"

	"github.com/keygrove/keygrove/internal/audit/received"
	"github.com/keygrove/keygrove/internal/base/text"
	"github.com/keygrove/keygrove/internal/tracefile/trace"
	"github.com/keygrove/keygrove/projection"
	"github.com/keygrove/keygrove/tree"
)

// A Report is the outcome of a comparison. Its JSON is what the replayer prints.
type Report struct {
	Summary
	Baseline tree.Algorithm `json:"baseline"`
	Results  []Result       `json:"results"`
	// ClassicLKH is the balanced tree with two ciphertexts for each replaced key.
	ClassicLKH Cost `json:"classic_lkh"`
	// PerMember is one message, with the new key, to each member at each change.
	PerMember Cost `json:"per_member"`
	// Winner sent the fewest keys. It is empty if no key changed.
	Winner tree.Algorithm `json:"winner,omitzero"`
	// Saved is the share of keys that each group's own winner would save, against the algorithm that it runs.
	Saved float64 `json:"saved"`
	// Deployed is that of the [Config].
	Deployed bool `json:"-"`
	// Groups are those in which a key changed, the costliest first.
	Groups   []Group         `json:"groups"`
	Findings *trace.Findings `json:"findings"`
	Notes    []string        `json:"notes"`
}

// A Summary describes the traffic.
type Summary struct {
	Events      int64 `json:"events"`
	Applied     int64 `json:"applied"`
	Rejected    int64 `json:"rejected"`
	Duplicates  int64 `json:"duplicates"`
	PeakMembers int   `json:"peak_members"`
	received.Span
}

// A Cost is what goes over the wire.
type Cost struct {
	Messages int64 `json:"messages"`
	Keys     int64 `json:"keys_sent"`
	Bytes    int64 `json:"bytes"`
}

func (c *Cost) add(more Cost) {
	c.Messages += more.Messages
	c.Keys += more.Keys
	c.Bytes += more.Bytes
}

// A Result is what one algorithm cost, with each event counted alone.
type Result struct {
	Algorithm tree.Algorithm `json:"algorithm"`
	Joins     int64          `json:"joins"`
	Leaves    int64          `json:"leaves"`
	Rejected  int64          `json:"rejected"`
	Cost
	JoinCost  float64 `json:"join_cost"`
	LeaveCost float64 `json:"leave_cost"`
	// Change is in keys sent, against the baseline: -0.25 is a quarter fewer.
	Change float64 `json:"change"`
	P99    int     `json:"p99"`
	Worst  int     `json:"worst"`
	Height int     `json:"height"` // the greatest that any tree reached
	// MeanDepth is the paper's l. It and Entropy are means over the traffic.
	MeanDepth  float64 `json:"mean_depth"`
	Entropy    float64 `json:"entropy"`
	EntropyGap float64 `json:"entropy_gap"`
	received.Daily
	Batches []Batch `json:"batches,omitzero"`

	Histogram Histogram `json:"-"`
	Timeline  []Period  `json:"-"`
}

// A Batch is what an algorithm would have cost with a batch window.
type Batch struct {
	Window string `json:"window"`
	Cost
	// Saved is the share of keys saved, against each event alone.
	Saved float64 `json:"saved"`
	received.Daily
}

// A Group names the algorithm that is best for one group.
type Group struct {
	Name    string         `json:"group"`
	Current tree.Algorithm `json:"current"` // as the traffic leaves it configured
	Winner  tree.Algorithm `json:"winner"`
	Keys    int64          `json:"keys_sent"` // under Winner
	// CurrentKeys is under Current or, if that was not compared, as the traffic configures the group.
	CurrentKeys int64   `json:"current_keys_sent"`
	Saved       float64 `json:"saved"`
	Command     string  `json:"command"` // that switches the group to Winner
}

// Result returns the result of one of the algorithms compared.
func (r *Report) Result(a tree.Algorithm) *Result {
	return &r.Results[slices.IndexFunc(r.Results, func(result Result) bool { return result.Algorithm == a })]
}

func (r *comparison) report() *Report {
	balanced := r.meters[tree.Balanced]
	report := &Report{
		Summary: r.summary, Baseline: r.Baseline, ClassicLKH: balanced.total, PerMember: balanced.perMember,
		Deployed: r.Deployed, Groups: []Group{}, Findings: &r.findings, Notes: []string{},
	}
	report.ClassicLKH.add(Cost{Keys: balanced.total.Keys, Bytes: balanced.total.Keys * keySize})

	baseline := r.meters[r.Baseline].total.Keys
	for _, a := range r.Algorithms {
		result := r.meters[a].finish()
		result.Rejected, result.Change = r.summary.Rejected, ratio(result.Keys-baseline, baseline)
		result.Daily = r.meters[a].daily(&r.summary)
		for _, b := range r.batches[a] {
			cost := b.finish()
			result.Batches = append(result.Batches, Batch{windowName(b.window), cost, ratio(result.Keys-cost.Keys, result.Keys), b.daily(&r.summary)})
		}
		report.Results = append(report.Results, result)
	}
	if balanced.total.Messages > 0 {
		report.Winner = cheapest(r.Algorithms, projection.DefaultSettings().Algorithm,
			func(a tree.Algorithm) int64 { return r.meters[a].total.Keys })
	}
	r.pickGroupWinners(report)
	if r.Deployed && r.untimed > 0 && len(r.Windows) > 0 {
		report.Notes = append(report.Notes, fmt.Sprintf("%s came from files without their own times, and count as "+
			"happening when they were sent: a batch window may seem to save more than it would", text.Count(r.untimed, "event")))
	}
	return report
}

func (r *comparison) pickGroupWinners(report *Report) {
	withoutSecrecy := 0
	var currentKeys, winnersKeys int64
	for g := range r.configured.Groups() {
		choices := r.Algorithms
		if i := slices.Index(choices, tree.Reshape); i >= 0 && !g.Settings.BackwardSecrecy {
			choices = slices.Delete(slices.Clone(choices), i, i+1)
			withoutSecrecy++
		}
		own := r.groups[g.Name]
		if len(choices) == 0 || own == nil {
			continue
		}
		keys := func(a tree.Algorithm) int64 {
			if m := r.meters[a]; m != nil {
				return m.trees[own.index].keys
			}
			return own.keys
		}
		current, winner := g.Settings.Algorithm, cheapest(choices, g.Settings.Algorithm, keys)
		currentKeys, winnersKeys = currentKeys+keys(current), winnersKeys+keys(winner)
		report.Groups = append(report.Groups, Group{
			Name: g.Name, Current: current, Winner: winner, Keys: keys(winner),
			CurrentKeys: keys(current), Saved: ratio(keys(current)-keys(winner), keys(current)),
			Command: fmt.Sprintf("keygrove configure --group %s --algorithm %s", g.Name, winner),
		})
	}
	report.Saved = ratio(currentKeys-winnersKeys, currentKeys)
	slices.SortStableFunc(report.Groups, func(a, b Group) int { return cmp.Compare(b.Keys, a.Keys) })
	if withoutSecrecy > 0 {
		report.Notes = append(report.Notes, fmt.Sprintf("reshape needs backward secrecy, so it is measured with that on, "+
			"and is not offered to groups that have it off (%d here)", withoutSecrecy))
	}
}

// cheapest breaks a tie for the algorithm in use, so that no needless switch is advised.
func cheapest(choices []tree.Algorithm, current tree.Algorithm, keys func(tree.Algorithm) int64) tree.Algorithm {
	best := choices[0]
	for _, a := range choices {
		if keys(a) < keys(best) || (keys(a) == keys(best) && a == current) {
			best = a
		}
	}
	return best
}

// windowName writes an hour as "1h", not "1h0m0s".
func windowName(d time.Duration) string {
	switch {
	case d%time.Hour == 0:
		return fmt.Sprintf("%dh", d/time.Hour)
	case d%time.Minute == 0:
		return fmt.Sprintf("%dm", d/time.Minute)
	}
	return d.String()
}
