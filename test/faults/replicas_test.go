//go:build unix

package faults

import (
	"errors"
	"fmt"
	"sync/atomic"
	"time"

	"github.com/nats-io/nats.go"

	"github.com/keygrove/keygrove/events"
	"github.com/keygrove/keygrove/internal/access"
	"github.com/keygrove/keygrove/internal/base/retry"
	"github.com/keygrove/keygrove/internal/testkit/natstest"
	"github.com/keygrove/keygrove/internal/testkit/servicetest"
	"github.com/keygrove/keygrove/member"
	"github.com/keygrove/keygrove/ops/connect"
)

// A pool is a group with shared history, whose replicas enrol and end in every way they can.
type pool struct {
	*workload
	group *busyGroup
	host  *member.Member
	link  link
	// backlog was sealed before any replica enrolled.
	backlog []byte

	closed, killed, expired, removed atomic.Int64
}

const backlogText = "sealed before any replica"

func startPool(l *workload, via route, service link) *pool {
	g := l.newGroup("pool", via, events.Settings{History: events.AllHistory, ReplicaTimeout: events.Duration(2 * time.Second)})
	p := &pool{workload: l, group: g, host: g.residents[0], link: service}
	var err error
	p.backlog, err = retryOutage(l.ctx, func() ([]byte, error) { return p.host.Seal(l.ctx, []byte(backlogText), nil) })
	must(l.t, err)
	for _, end := range []func(*member.Member, *nats.Conn) error{p.close, p.kill, p.cutOff, p.removeForGood} {
		l.repeat(func(int) error { return errors.Join(p.live(end), retry.Pause(l.ctx, time.Second)) })
	}
	return p
}

// live enrols a replica, has it open old and new data, and ends it.
func (p *pool) live(end func(*member.Member, *nats.Conn) error) error {
	nc, err := connect.Dial(p.link.Options, noJitter, nats.RetryOnFailedConnect(true))
	if err != nil {
		return err
	}
	defer nc.Close()
	m, err := retryOutage(p.ctx, func() (*member.Member, error) {
		return member.Enrol(p.ctx, nc, string(access.Service), member.Config{Group: p.group.name, TrustSet: p.keys})
	})
	if err != nil {
		return fmt.Errorf("a replica enrols: %w", err)
	}
	defer m.Close()
	p.watch(p.group, m)
	if err := errors.Join(p.open(m, p.backlog, backlogText), p.sealAndOpen(p.host, m, m.Epoch())); err != nil {
		return err
	}
	return end(m, nc)
}

func (p *pool) close(m *member.Member, _ *nats.Conn) error {
	m.Close()
	p.closed.Add(1)
	return nil
}

// kill leaves the replica no way to leave.
func (p *pool) kill(m *member.Member, nc *nats.Conn) error {
	nc.Close()
	p.killed.Add(1)
	_, err := p.awaitOut(m)
	return err
}

// cutOff keeps every replica from renewing until this one has expired. It must get back in.
func (p *pool) cutOff(m *member.Member, _ *nats.Conn) error {
	mend := p.link.cut()
	out, err := p.awaitOut(m)
	if mend(); err != nil {
		return err
	}
	p.expired.Add(1)
	return p.sealAndOpen(p.host, m, out)
}

func (p *pool) removeForGood(m *member.Member, _ *nats.Conn) error {
	err := p.remove(p.group, p.host, m)
	if rejection, ok := errors.AsType[*events.Rejection](err); ok && rejection.Code == events.CodeUnknownMember {
		return nil // it had just expired
	}
	p.removed.Add(1)
	return err
}

// awaitOut returns an epoch in which the replica is no member.
func (p *pool) awaitOut(m *member.Member) (epoch uint64, err error) {
	for {
		status, err := p.group.publisher.MemberStatus(p.ctx, p.group.name, m.Name())
		if err == nil && status.Member == nil {
			return status.Epoch, nil
		}
		if err := retry.Pause(p.ctx, 250*time.Millisecond); err != nil {
			return 0, err
		}
	}
}

// finish follows the workload's. No replica is alive then, so none may stay a member.
func (p *pool) finish() {
	var status events.Status
	natstest.Eventually(p.t, "the last replica to be removed", func() bool {
		var err error
		status, err = p.group.publisher.Status(servicetest.Context(p.t), p.group.name)
		return err == nil && status.Members == residents
	})
	wantOneKey(p.t, status.Epoch, p.group.residents...)
}
