package destroy

import (
	"context"
	"fmt"
	"slices"
	"sync"

	"github.com/keygrove/keygrove/internal/coordinator"
	"github.com/keygrove/keygrove/internal/disk/keyring"
)

// An Outcome names the other running coordinators that may still serve the master.
type Outcome struct {
	// Holding are those that say they have it, and Silent those that did not answer.
	Holding, Silent []string
}

// Do deletes the master. If it succeeds, a coordinator that runs on the data directory
// has dropped it from memory too.
func (p *Plan) Do(ctx context.Context) (o Outcome, err error) {
	r := p.request
	// Check again, since the operator may have taken any time to confirm.
	if now, err := r.namespaces(); err != nil {
		return o, err
	} else if !slices.Equal(now, p.namespaces) {
		return o, fmt.Errorf("nothing was destroyed, since the namespaces that use %s have changed; run this again", r.Dir)
	}
	status, err := r.status(ctx)
	if err != nil {
		return o, err
	}
	if err := keyring.In(r.Dir).DestroyMaster(r.Master); err != nil {
		return o, err
	}
	// A coordinator that starts after this does not find the master.
	local, err := coordinator.RunningIn(r.Dir)
	if err != nil {
		return o, fmt.Errorf("the file of master %s is deleted, but a coordinator may still serve it: %w", r.Master, err)
	}
	var names []string
	for _, peer := range status.Coordinators {
		names = append(names, peer.Name)
	}
	if local != "" && !slices.Contains(names, local) {
		names = append(names, local)
	}
	o = r.askToDrop(ctx, names)
	if slices.Contains(o.Holding, local) || slices.Contains(o.Silent, local) {
		return o, fmt.Errorf("the file of master %s is deleted, but the coordinator on %s has not confirmed that it has dropped it; restart that coordinator", r.Master, r.Dir)
	}
	return o, nil
}

func (r Request) askToDrop(ctx context.Context, names []string) (o Outcome) {
	ctx, cancel := context.WithTimeout(ctx, r.Timeout)
	defer cancel()
	var (
		asking sync.WaitGroup
		mu     sync.Mutex
	)
	for _, name := range names {
		asking.Go(func() {
			held, err := r.client().DropDestroyed(ctx, name)
			mu.Lock()
			defer mu.Unlock()
			if err != nil {
				o.Silent = append(o.Silent, name)
			} else if slices.Contains(held.Masters, r.Master) {
				o.Holding = append(o.Holding, name)
			}
		})
	}
	asking.Wait()
	slices.Sort(o.Holding)
	slices.Sort(o.Silent)
	return o
}
