//go:build unix

package faults

import (
	"slices"
	"strings"
	"testing"

	"github.com/nats-io/nats.go"

	"github.com/keygrove/keygrove/internal/access"
	"github.com/keygrove/keygrove/internal/testkit/natstest"
	"github.com/keygrove/keygrove/internal/testkit/proxy"
	"github.com/keygrove/keygrove/ops/connect"
	"github.com/keygrove/keygrove/trust"
)

// A site is the shipped cluster and two coordinators, each a process. Coordinators
// and clients reach the servers through links that can be cut.
type site struct {
	t            testing.TB
	cluster      *natstest.Cluster
	dir          string // the first coordinator's
	key          trust.Key
	coordinators []*process
	cables       map[*process]link

	publishers, members link
}

// A link is one user's proxies, one to each server.
type link struct {
	connect.Options
	proxies []*proxy.Proxy
}

func startSite(t testing.TB) *site {
	s := &site{t: t, cluster: natstest.StartProcesses(t), cables: map[*process]link{}}
	t.Cleanup(func() {
		for _, n := range s.cluster.Nodes {
			if t.Failed() {
				t.Logf("the server at %s ended with:\n%s", n.URL(), lastLines(n.LogFile()))
			}
		}
	})
	s.publishers, s.members = s.newLink(s.issue(access.Publisher)), s.newLink(s.issue(access.Member))
	s.cluster.AwaitReady()
	s.dir, s.key = newDataDir(t)
	for _, dir := range []string{s.dir, standbyDir(t, s.dir)} {
		c := s.newLink(s.cluster.Coordinator)
		p := serve(t, dir, append(c.flags(), "--replicas", "3", "--snapshot-every", "500", "--head-interval", "1s")...)
		s.coordinators, s.cables[p] = append(s.coordinators, p), c
	}
	s.awaitRoles()
	return s
}

func (s *site) issue(role access.Role) connect.Options {
	return s.cluster.Issue(access.User{Name: string(role), Role: role, Groups: []string{access.AllGroups}})
}

func (s *site) newLink(user connect.Options) link {
	c := link{Options: user}
	var urls []string
	for _, n := range s.cluster.Nodes {
		p := proxy.Start(s.t, n.URL())
		c.proxies, urls = append(c.proxies, p), append(urls, p.URL())
	}
	c.Server = strings.Join(urls, ",")
	return c
}

func (c link) flags() []string {
	return []string{"--server", c.Server, "--nkey", c.NKey, "--tlsca", c.TLSCA}
}

func (c link) cut() (mend func()) { return cutAll(c.proxies) }

func (s *site) dialer(c link) func() *nats.Conn {
	return func() *nats.Conn { return natstest.Dial(s.t, c.Options).Conn() }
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
