package faults

import (
	"encoding/json"
	"fmt"
	"testing"
	"time"

	"github.com/nats-io/nats-server/v2/server"

	"github.com/keygrove/keygrove/internal/testkit/natstest"
	"github.com/keygrove/keygrove/internal/testkit/proxy"
	"github.com/keygrove/keygrove/ops"
	"github.com/keygrove/keygrove/publisher"
	"github.com/keygrove/keygrove/trust"
)

// A mesh is three open servers in this process. The first one's routes can be cut.
type mesh struct {
	t       testing.TB
	servers [3]*server.Server
	routes  []*proxy.Proxy // to and from the first server
}

func startMesh(t testing.TB) *mesh {
	m := &mesh{t: t}
	ports := natstest.FreePorts(t, len(m.servers))
	routeURL := func(i int) string { return fmt.Sprint("nats://127.0.0.1:", ports[i]) }
	// Servers tell each other of this address, so that none finds a way around a cut.
	unreachable := proxy.Start(t, routeURL(0))
	unreachable.Cut()
	for i := range m.servers {
		options := &server.Options{
			ServerName: fmt.Sprint("n", i), Host: "127.0.0.1", Port: server.RANDOM_PORT, NoSigs: true, NoLog: true,
			JetStream: true, StoreDir: t.TempDir(),
			Cluster: server.ClusterOpts{Name: "mesh", Host: "127.0.0.1", Port: ports[i], NoAdvertise: true, Advertise: unreachable.URL()[len("nats://"):]},
		}
		for j := range m.servers {
			if j == i {
				continue
			}
			route := proxy.Start(t, routeURL(j))
			options.Routes = append(options.Routes, server.RoutesFromStr(route.URL())...)
			if i == 0 || j == 0 {
				m.routes = append(m.routes, route)
			}
		}
		s, err := server.NewServer(options)
		must(t, err)
		s.Start()
		t.Cleanup(func() { s.Shutdown(); s.WaitForShutdown() })
		m.servers[i] = s
	}
	natstest.Eventually(t, "the servers to choose a leader", func() bool {
		for _, s := range m.servers {
			if len(s.JetStreamClusterPeers()) == len(m.servers) {
				return true
			}
		}
		return false
	})
	return m
}

func (m *mesh) url(i int) string { return m.servers[i].ClientURL() }

func (m *mesh) log(i int) *ops.Log {
	return ops.NewLog(natstest.JetStream(m.t, natstest.Connect(m.t, m.url(i))), "")
}

func (m *mesh) publisher(i int, key trust.Key) *publisher.Publisher {
	p, err := publisher.New(natstest.Connect(m.t, m.url(i)), publisher.Config{Trust: key})
	must(m.t, err)
	return p
}

func (m *mesh) isolateFirst() (mend func()) { return cutAll(m.routes) }

// moveLeader has a server lead a stream.
func (m *mesh) moveLeader(stream string, to int) {
	m.t.Helper()
	nc := natstest.Connect(m.t, m.url(to))
	defer nc.Close()
	request, err := json.Marshal(server.JSApiLeaderStepdownRequest{Placement: &server.Placement{Preferred: m.servers[to].Name()}})
	must(m.t, err)
	var asked time.Time
	natstest.Eventually(m.t, "a new leader of "+stream, func() bool {
		if m.servers[to].JetStreamIsStreamLeader(server.DEFAULT_GLOBAL_ACCOUNT, stream) {
			return true
		}
		if time.Since(asked) > time.Second {
			asked = time.Now()
			_, _ = nc.Request(fmt.Sprintf(server.JSApiStreamLeaderStepDownT, stream), request, time.Second) // the caller retries
		}
		return false
	})
}

func cutAll(proxies []*proxy.Proxy) (mend func()) {
	for _, p := range proxies {
		p.Cut()
	}
	return func() {
		for _, p := range proxies {
			p.Mend()
		}
	}
}
