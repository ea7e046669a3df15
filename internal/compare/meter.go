package compare

import (
	"github.com/keygrove/keygrove/events"
	"github.com/keygrove/keygrove/rekey"
	"github.com/keygrove/keygrove/tree"
)

// keySize is what one encrypted key takes on the wire, at the least.
const keySize = int64(len(rekey.Masked{}))

// A meter measures one algorithm, with each event committed alone.
type meter struct {
	forest
	total, joins, leaves Cost
	perMember            Cost // of sending each member the new key
	histogram            Histogram
	timeline             timeline
	height               int

	// Sums over samples, each weighted by the changes that it stands for.
	depth, entropy, sampled float64
}

func newMeter(a tree.Algorithm) *meter { return &meter{forest: forest{algorithm: a}} }

func (m *meter) apply(c *change) {
	t := m.forest.apply(c)
	cost := m.commit()
	if cost.Messages == 0 {
		return // reweigh replaces no key
	}
	m.total.add(cost)
	recipients := int64(t.Len())
	switch c.op {
	case events.OpJoin:
		m.joins.add(cost)
		if !m.hasSecrecy(c) {
			recipients = 1
		}
	case events.OpLeave:
		m.leaves.add(cost)
	default:
	}
	if m.algorithm == tree.Balanced {
		m.perMember.add(Cost{Messages: recipients, Keys: recipients, Bytes: recipients * (int64(m.eventSize(t, nil)) + keySize)})
	}
	m.histogram.add(int(cost.Keys))
	m.timeline.add(c, cost.Keys)
	m.height = max(m.height, t.Height())

	// A sample visits the whole tree, so take one for as many changes as it has members.
	if t.unsampled++; t.unsampled >= t.Len() {
		m.sample(t)
	}
}

func (m *meter) sample(t *groupTree) {
	if weight := float64(t.unsampled); t.Len() > 0 {
		_, depth := t.Cost()
		m.depth += weight * depth
		m.entropy += weight * t.Entropy()
		m.sampled += weight
	}
	t.unsampled = 0
}

func (m *meter) finish() Result {
	for _, t := range m.trees {
		m.sample(t)
	}
	return Result{
		Algorithm:  m.algorithm,
		Joins:      m.joins.Messages,
		Leaves:     m.leaves.Messages,
		Cost:       m.total,
		JoinCost:   ratio(m.joins.Keys+m.joins.Messages, m.joins.Messages), // the paper counts the newcomer's own key
		LeaveCost:  ratio(m.leaves.Keys, m.leaves.Messages),
		P99:        m.histogram.percentile(99),
		Worst:      m.histogram.percentile(100),
		Height:     m.height,
		MeanDepth:  ratio(m.depth, m.sampled),
		Entropy:    ratio(m.entropy, m.sampled),
		EntropyGap: max(0, ratio(m.depth-m.entropy, m.sampled)), // negative only by rounding
		Histogram:  m.histogram,
		Timeline:   m.timeline.finish(),
	}
}

func ratio[N int64 | float64](a, b N) float64 {
	if b == 0 {
		return 0
	}
	return float64(a) / float64(b)
}
