package coordinator

import (
	"context"
	"crypto/sha256"
	"encoding/json"
	"fmt"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/nats-io/nats.go"

	"github.com/keygrove/keygrove/internal/coordinator/admin"
	"github.com/keygrove/keygrove/internal/coordinator/health"
)

// Coordinators share requests through a queue group. A server keeps a paused process in
// that group for minutes, and one that cannot answer for good. So each sends heartbeats,
// and the group is named after those that can answer: when one drops out, the others move
// to a new group, which gets every request too.
const (
	heartbeatInterval = 500 * time.Millisecond
	heartbeatTTL      = 2 * time.Second
	maxPeers          = 64
)

// peers are the other coordinators whose heartbeats arrive.
type peers struct {
	mu     sync.Mutex
	byName map[string]heardPeer
}

type heardPeer struct {
	admin.Peer
	at time.Time
}

func (p *peers) hear(m *nats.Msg) {
	var peer admin.Peer
	if json.Unmarshal(m.Data, &peer) != nil || peer.Name == "" {
		return
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	if _, known := p.byName[peer.Name]; known || len(p.byName) < maxPeers {
		p.byName[peer.Name] = heardPeer{peer, time.Now()}
	}
}

// with returns the live coordinators in order of name, self among them.
func (p *peers) with(self admin.Peer) (all []admin.Peer) {
	p.mu.Lock()
	defer p.mu.Unlock()
	maps.DeleteFunc(p.byName, func(_ string, peer heardPeer) bool { return time.Since(peer.at) > heartbeatTTL })
	p.byName[self.Name] = heardPeer{self, time.Now()}
	for _, name := range slices.Sorted(maps.Keys(p.byName)) {
		all = append(all, p.byName[name].Peer)
	}
	return all
}

func (c *Coordinator) self() admin.Peer {
	return admin.Peer{
		Name: c.name, Leading: c.leads(), Problems: c.health.Problems(), SigningKeys: c.signer.trusted(),
		Answering: c.health.Err(health.Answer) == nil && c.requestJS.Conn().IsConnected(),
	}
}

// queueGroup returns "" if this coordinator should leave requests to the others. If none
// can answer, all take requests, to say why.
func queueGroup(self admin.Peer, all []admin.Peer) string {
	anyAnswers := slices.ContainsFunc(all, func(p admin.Peer) bool { return p.Answering })
	if anyAnswers && !self.Answering {
		return ""
	}
	names := sha256.New()
	for _, p := range all {
		if p.Answering == anyAnswers {
			fmt.Fprintln(names, p.Name)
		}
	}
	return fmt.Sprintf("coordinators-%x", names.Sum(nil)[:8])
}

// heartbeat tells the others of this coordinator, and joins the queue group that is due.
func (c *Coordinator) heartbeat() error {
	self := c.self()
	denied := c.lastDenial.Load()
	retryDenied := denied != nil && time.Since(*denied) > denialTTL && c.lastDenial.CompareAndSwap(denied, nil)
	if retryDenied {
		c.health.Report(health.Permissions, nil)
	}
	if err := c.subscriptions.join(c.requestJS.Conn(), queueGroup(self, c.peers.with(self)), retryDenied); err != nil {
		return err
	}
	if nc := c.requestJS.Conn(); nc.IsConnected() { // a buffered heartbeat would arrive out of date
		data, _ := json.Marshal(self) // strings and times always encode
		return nc.Publish(c.config.Namespace.AdminSubject(admin.VerbHeartbeat), data)
	}
	return nil
}

func (c *Coordinator) sendHeartbeats(ctx context.Context) {
	defer c.subscriptions.close()
	c.repeat(ctx, health.Heartbeat, heartbeatInterval, c.heartbeat)
}
