//go:build unix

package faults

import (
	"bytes"
	"encoding/json"
	"fmt"
	"os"
	"slices"
	"strings"
	"testing"

	"github.com/nats-io/nats.go"

	"github.com/keygrove/keygrove/internal/access"
	"github.com/keygrove/keygrove/internal/base/datadir"
	"github.com/keygrove/keygrove/internal/testkit/natstest"
	"github.com/keygrove/keygrove/internal/testkit/proxy"
	"github.com/keygrove/keygrove/internal/testkit/servicetest"
	"github.com/keygrove/keygrove/ops/connect"
	"github.com/keygrove/keygrove/trust"
)

// A site is the shipped cluster and two coordinators, each a process. Coordinators
// and clients reach the servers through links that can be cut.
type site struct {
	t                testing.TB
	cluster          *natstest.Cluster
	dir              string // the first coordinator's
	keys             trust.Set
	coordinators     []*process
	coordinatorLinks map[*process]link

	publishers, members, service link
	leaves                       []leaf
}

// A link is one user's proxies, one to each server.
type link struct {
	connect.Options
	proxies []*proxy.Proxy
}

func startSite(t testing.TB) *site {
	s := &site{t: t, cluster: natstest.StartProcesses(t), coordinatorLinks: map[*process]link{}}
	t.Cleanup(func() {
		for _, n := range s.cluster.Nodes {
			if t.Failed() {
				t.Logf("the server at %s ended with:\n%s", n.URL(), lastLines(n.LogFile()))
			}
		}
	})
	s.publishers, s.members = s.newLink(s.issue(access.Publisher)), s.newLink(s.issue(access.Member))
	s.service = s.newLink(s.issue(access.Service))
	s.cluster.AwaitReady()
	s.dir, _ = newDataDir(t)
	for _, dir := range []string{s.dir, standbyDir(t, s.dir)} {
		c := s.newLink(s.cluster.Coordinator)
		p := serve(t, dir, append(c.flags(), "--replicas", "3", "--snapshot-every", "500", "--head-interval", "1s")...)
		s.coordinators, s.coordinatorLinks[p] = append(s.coordinators, p), c
	}
	s.leaves = []leaf{s.newLeaf(s.publishers.Options), s.newLeaf(s.members.Options)}
	s.awaitRoles()
	s.keys = servicetest.Must(trust.LoadSet(datadir.Dir(s.dir).Trust()))
	return s
}

func (s *site) issue(role access.Role) connect.Options {
	return s.cluster.Issue(access.User{Name: string(role), Role: role, Groups: []string{access.AllGroups}})
}

func (s *site) newLink(user connect.Options) link { return s.linkTo(user, (*natstest.Node).URL) }

func (s *site) linkTo(user connect.Options, url func(*natstest.Node) string) link {
	c := link{Options: user}
	var urls []string
	for _, n := range s.cluster.Nodes {
		p := proxy.Start(s.t, url(n))
		c.proxies, urls = append(c.proxies, p), append(urls, p.URL())
	}
	c.Server = strings.Join(urls, ",")
	return c
}

func (c link) flags() []string {
	return []string{"--server", c.Server, "--nkey", c.NKey, "--tlsca", c.TLSCA}
}

func (c link) cut() (mend func()) { return cutAll(c.proxies) }

func (c link) slow(bytesPerSecond int) (speedUp func()) {
	for _, p := range c.proxies {
		p.Throttle(bytesPerSecond)
	}
	return func() { c.slow(0) }
}

func (c link) stall() (resume func()) {
	var undos []func()
	for _, p := range c.proxies {
		undos = append(undos, p.Stall())
	}
	return func() { undo(undos...) }
}

// A leaf is a leaf node without JetStream. Its clients have the rights of its link to the cluster.
type leaf struct {
	*natstest.Server
	uplink link
}

func (s *site) newLeaf(user connect.Options) leaf {
	uplink := s.linkTo(user, (*natstest.Node).LeafURL)
	urls := servicetest.Must(json.Marshal(strings.Split(uplink.Server, ",")))
	seed := bytes.TrimSpace(servicetest.Must(os.ReadFile(user.NKey)))
	return leaf{natstest.Start(s.t, natstest.Config(fmt.Sprintf(
		`jetstream: false, leafnodes { reconnect: "250ms", remotes: [{urls: %s, nkey: %q, tls { ca_file: %q }}] }`,
		urls, seed, user.TLSCA))), uplink}
}

// noJitter removes the wait that spreads out the reconnections of thousands of clients.
var noJitter = nats.ReconnectJitter(0, 0)

// routes returns the direct route, and the one through the leaf nodes.
func (s *site) routes() []route {
	direct := func(c link) func() *nats.Conn {
		return func() *nats.Conn { return natstest.Dial(s.t, c.Options, noJitter).Conn() }
	}
	behind := func(l leaf) func() *nats.Conn { return func() *nats.Conn { return l.Connect() } }
	return []route{{direct(s.publishers), direct(s.members)}, {behind(s.leaves[0]), behind(s.leaves[1])}}
}

// awaitRoles waits until one coordinator leads and the other stands by.
func (s *site) awaitRoles() (leader, standby *process) {
	s.t.Helper()
	natstest.Eventually(s.t, "a leader and a standby", func() bool {
		i := max(0, slices.IndexFunc(s.coordinators, (*process).leads))
		leader, standby = s.coordinators[i], s.coordinators[1-i]
		return leader.leads() && standby.standsBy() || s.t.Failed()
	})
	if s.t.Failed() {
		s.t.FailNow()
	}
	return leader, standby
}
