package projection

import (
	"slices"
	"sort"
	"time"
)

// pastEpochs decides which epochs from before its join a member may fetch. An epoch is
// open to a member that joined no later than the epoch's limit after it ended.
//
// Neither ended nor limit falls from one epoch to the next, so the open epochs are one range.
type pastEpochs struct {
	// epochs run up to the one before the current. There are none while history is off.
	epochs []pastEpoch
	// currentLimit is the limit of the current epoch so far.
	currentLimit time.Duration
}

type pastEpoch struct {
	ended int64 // in Unix nanoseconds
	// limit is the shortest history that has been in force since the epoch began.
	limit time.Duration
}

// limitTo applies a new setting to the epochs that have begun. It never raises a limit.
func (p *pastEpochs) limitTo(history time.Duration) {
	if p.currentLimit = min(p.currentLimit, history); p.currentLimit == 0 {
		p.epochs = nil
	}
	for i := len(p.epochs) - 1; i >= 0 && p.epochs[i].limit > history; i-- {
		p.epochs[i].limit = history
	}
}

// endEpoch ends the current epoch, and starts the next under a setting.
func (p *pastEpochs) endEpoch(ended int64, history time.Duration) {
	// After the server's clock has stepped back, the earlier time is the one that opens less.
	for i := range slices.Backward(p.epochs) {
		if p.epochs[i].ended <= ended {
			break
		}
		p.epochs[i].ended = ended
	}
	if p.currentLimit > 0 {
		p.epochs = append(p.epochs, pastEpoch{ended, p.currentLimit})
	}
	p.currentLimit = history
}

// firstOpenTo returns the first epoch that an identity may fetch.
func (p *pastEpochs) firstOpenTo(id identity, current uint64) uint64 {
	closed := sort.Search(len(p.epochs), func(i int) bool { return time.Duration(id.added-p.epochs[i].ended) <= p.epochs[i].limit })
	if id.first > current && p.currentLimit > 0 {
		id.first = current // the commit of this join ends the current epoch
	} else if closed == len(p.epochs) {
		return id.first
	}
	return min(id.first, current-uint64(len(p.epochs)-closed))
}
