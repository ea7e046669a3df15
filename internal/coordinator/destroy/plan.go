// Package destroy deletes a master, once it has shown what that makes unreadable.
package destroy

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/nats-io/nats.go/jetstream"

	"github.com/keygrove/keygrove/events"
	"github.com/keygrove/keygrove/internal/audit"
	"github.com/keygrove/keygrove/internal/base/datadir"
	"github.com/keygrove/keygrove/internal/coordinator/admin"
	"github.com/keygrove/keygrove/internal/disk/highwater"
	"github.com/keygrove/keygrove/internal/disk/keyring"
	"github.com/keygrove/keygrove/internal/disk/snapshot"
	"github.com/keygrove/keygrove/internal/protocol/signed"
	"github.com/keygrove/keygrove/ops"
	"github.com/keygrove/keygrove/rekey"
	"github.com/keygrove/keygrove/trust"
)

// A Request names a master in a data directory's keyring.
type Request struct {
	JetStream jetstream.JetStream
	Namespace events.Namespace
	Trust     trust.Set
	Dir       string
	Master    rekey.MasterID
	// Timeout bounds each wait for coordinators, but not the reading of the log.
	Timeout time.Duration
}

// A Plan is a Request that is safe to carry out.
type Plan struct {
	// Losses are the epochs that can no longer be fetched afterwards.
	Losses []Loss

	request    Request
	namespaces []events.Namespace
}

// A Loss is a range of one group's epochs.
type Loss struct {
	Namespace events.Namespace
	audit.EpochRange
}

// Prepare changes nothing. It fails if any namespace that has used the data directory
// still needs the master, or cannot be shown not to.
func Prepare(ctx context.Context, r Request) (*Plan, error) {
	ring := keyring.In(r.Dir)
	if err := ring.CheckExists(); err != nil {
		return nil, fmt.Errorf("--data must be a coordinator's directory: %w", err)
	}
	status, err := r.status(ctx)
	if err != nil {
		return nil, err
	}
	// A master's id is its hash, so this also shows that the keyring is this deployment's.
	i := slices.IndexFunc(status.Masters, func(m admin.Master) bool { return m.ID == r.Master })
	if i < 0 {
		// It may be another namespace's, or one that is about to be installed.
		return nil, fmt.Errorf("namespace %s has never installed master %s", r.Namespace, r.Master)
	}
	if err := r.checkUnused(status.Masters[i].Current, status.Masters[i].Members); err != nil {
		return nil, err
	}
	if !ring.HasMaster(r.Master) {
		return nil, fmt.Errorf("master %s is not in %s", r.Master, ring)
	}
	p := &Plan{request: r}
	if p.namespaces, err = r.namespaces(); err != nil {
		return nil, err
	}
	for _, ns := range p.namespaces {
		if err := p.addLosses(ctx, ns); err != nil {
			return nil, r.explain(ns, err)
		}
	}
	return p, nil
}

func (r Request) client() admin.Client {
	return admin.Client{Conn: r.JetStream.Conn(), Verifier: signed.NewVerifier(r.Trust, r.Namespace)}
}

func (r Request) status(ctx context.Context) (admin.Status, error) {
	ctx, cancel := context.WithTimeout(ctx, r.Timeout)
	defer cancel()
	return r.client().Status(ctx)
}

func (r Request) checkUnused(current bool, members int) error {
	switch {
	case current:
		return fmt.Errorf("master %s is the current one; install another first", r.Master)
	case members > 0:
		return fmt.Errorf("master %s is still in use (members yet to move: %d); wait until `keygrove status` shows none", r.Master, members)
	}
	return nil
}

// namespaces returns the request's own, and each that has left a file in the directory.
func (r Request) namespaces() ([]events.Namespace, error) {
	names, err := datadir.Dir(r.Dir).Namespaces()
	all := []events.Namespace{events.Namespace(r.Namespace.String())}
	for _, name := range names {
		if name != r.Namespace.String() {
			all = append(all, events.Namespace(name))
		}
	}
	return all, err
}

func (p *Plan) addLosses(ctx context.Context, ns events.Namespace) error {
	r := p.request
	source, err := audit.OpenLive(ctx, ops.NewLog(r.JetStream, ns))
	if err != nil {
		return err
	}
	defer source.Close()
	log, err := audit.Open(source, r.Trust)
	if err != nil {
		return err
	}
	use, err := log.UseOf(ctx, r.Master)
	if err != nil {
		return err
	}
	// What the log has lost could have used the master, and can come back from a backup.
	if mark, err := highwater.In(r.Dir, ns).Load(); err != nil {
		return err
	} else if ns != p.namespaces[0] && log.Head().Commit < mark.Commit {
		return errors.New("its log on this server is shorter than the one that it used")
	}
	for _, epochs := range use.Epochs {
		p.Losses = append(p.Losses, Loss{ns, epochs})
	}
	return r.checkUnused(use.Current, use.Members)
}

func (r Request) explain(ns events.Namespace, err error) error {
	if ns.String() == r.Namespace.String() {
		return fmt.Errorf("find what master %s is needed for: %w", r.Master, err)
	}
	return fmt.Errorf("nothing was destroyed, since namespace %s shares the keyring in %s: %w"+
		"\nMove that namespace to a new master too. If it has its own data directory by now, or is gone for good, delete %s and %s",
		ns, r.Dir, err, highwater.In(r.Dir, ns), snapshot.In(r.Dir, ns))
}
