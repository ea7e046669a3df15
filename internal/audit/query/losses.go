package query

import (
	"fmt"
	"slices"

	"github.com/keygrove/keygrove/internal/audit"
	"github.com/keygrove/keygrove/rekey"
)

// Losses say which of the epochs in an answer may be impossible to fetch, and where the log has gaps.
type Losses struct {
	// Retired are those epochs whose master is no longer the current one.
	Retired []RetiredEpochs `json:"retired_epochs,omitzero"`
	// Gaps are all of the log's, since any may have held a change that mattered.
	Gaps []audit.Recovery `json:"gaps,omitzero"`

	installed []rekey.MasterID
	byGroup   map[string][]RetiredEpochs // every epoch, also the current master's
}

// RetiredEpochs are a group's epochs under one master, both ends included.
type RetiredEpochs struct {
	Group string `json:"group"`
	Epochs
	Master rekey.MasterID `json:"master"`
	// Destroyed is nil if that is not known: the log does not record it.
	Destroyed *bool `json:"destroyed"`
}

// Epochs are a range, both ends included.
type Epochs struct {
	First uint64 `json:"first_epoch"`
	Last  uint64 `json:"last_epoch"`
}

func (e Epochs) String() string {
	if e.First == e.Last {
		return fmt.Sprintf("epoch %d", e.First)
	}
	return fmt.Sprintf("epochs %d to %d", e.First, e.Last)
}

func (l *Losses) observe(c *audit.Commit) error {
	if c.Recovery != nil {
		l.Gaps = append(l.Gaps, *c.Recovery)
	}
	if len(l.installed) == 0 {
		l.byGroup = map[string][]RetiredEpochs{}
	}
	if len(l.installed) == 0 || c.Master != l.installed[len(l.installed)-1] {
		l.installed = append(l.installed, c.Master)
	}
	for _, r := range c.Rekeys {
		ranges, epoch := l.byGroup[r.Group.Name], r.Group.Epoch
		if last := len(ranges) - 1; last >= 0 && ranges[last].Master == c.Master {
			ranges[last].Last = epoch
		} else {
			l.byGroup[r.Group.Name] = append(ranges, RetiredEpochs{Group: r.Group.Name, Epochs: Epochs{epoch, epoch}, Master: c.Master})
		}
	}
	return nil
}

// include adds those of a group's epochs that are retired, once the replay has ended.
func (l *Losses) include(group string, epochs Epochs) {
	for _, r := range l.byGroup[group] {
		r.First, r.Last = max(r.First, epochs.First), min(r.Last, epochs.Last)
		if r.First <= r.Last && r.Master != l.installed[len(l.installed)-1] {
			l.Retired = append(l.Retired, r)
		}
	}
}

// CheckKeyring finds out which masters were destroyed. A keyring that holds none of the
// log's masters is another deployment's, and tells nothing.
func (l *Losses) CheckKeyring(holds func(rekey.MasterID) bool) {
	if slices.ContainsFunc(l.installed, holds) {
		for i := range l.Retired {
			l.Retired[i].Destroyed = new(!holds(l.Retired[i].Master))
		}
	}
}

// Sentences describes each certain or possible loss.
func (l *Losses) Sentences() (sentences []string) {
	for _, r := range l.Retired {
		switch {
		case r.Destroyed == nil:
			sentences = append(sentences, fmt.Sprintf("In %s, %s can no longer be fetched if master %s, which was replaced, has been destroyed. Only the keyring can tell.", r.Group, r.Epochs, r.Master))
		case *r.Destroyed:
			sentences = append(sentences, fmt.Sprintf("In %s, %s can no longer be fetched: master %s was destroyed, or is missing from this keyring.", r.Group, r.Epochs, r.Master))
		}
	}
	for _, gap := range l.Gaps {
		sentences = append(sentences, gap.String())
	}
	return sentences
}
