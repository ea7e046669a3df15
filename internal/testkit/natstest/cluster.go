package natstest

import (
	"context"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/keygrove/keygrove/internal/access"
	"github.com/keygrove/keygrove/ops/connect"
)

// A Cluster is three servers that run deploy/cluster/nats.conf, unchanged. So
// clients need TLS and credentials. It is not safe for concurrent use.
type Cluster struct {
	Nodes [3]*Node
	// Coordinator and Operator dial any node, in those roles. For a program, pass
	// their Server, NKey and TLSCA as --server, --nkey and --tlsca.
	Coordinator, Operator connect.Options

	t      testing.TB
	ca     string
	users  access.Registry
	system connect.Options
}

// StartCluster starts a cluster inside this process, and waits until it is ready.
func StartCluster(t testing.TB) *Cluster {
	t.Helper()
	return startCluster(t, "")
}

// StartProcesses is [StartCluster] with a process for each node. It needs [Main].
func StartProcesses(t testing.TB) *Cluster {
	t.Helper()
	return startCluster(t, build(t, "internal/testkit/natstest/natsd"))
}

// nodeConfig takes the place of deploy/cluster/node.example.conf.
const nodeConfig = `
NAME: "n%d", STORE: %q
LISTEN: %q, CERT: %q, KEY: %q
ROUTE_LISTEN: %q, ROUTES: ["nats://%s", "nats://%s", "nats://%s"]
ROUTE_CERT: %q, ROUTE_KEY: %q, ROUTE_CA: %q
leafnodes { listen: %q, no_advertise: true, tls { cert_file: $CERT, key_file: $KEY, timeout: 10 } }
`

func startCluster(t testing.TB, program string) *Cluster {
	t.Helper()
	shipped, err := os.ReadFile(filepath.Join(ModuleRoot(t), "deploy", "cluster", "nats.conf"))
	check(t, err)
	cert, key := Certificate(t)
	routeCert, routeKey := Certificate(t)
	c := &Cluster{t: t, ca: cert, users: access.Registry(filepath.Join(t.TempDir(), "users.conf"))}

	ports := FreePorts(t, 3*len(c.Nodes))
	routes, leaves := ports[len(c.Nodes):], ports[2*len(c.Nodes):]
	for i := range c.Nodes {
		n := &Node{t: t, dir: t.TempDir(), port: ports[i], leafPort: leaves[i], program: program}
		t.Cleanup(n.Kill)
		n.write("nats.conf", shipped)
		n.write("node.conf", fmt.Appendf(nil, nodeConfig, i+1, n.dir, loopback(n.port), cert, key,
			loopback(routes[i]), loopback(routes[0]), loopback(routes[1]), loopback(routes[2]),
			routeCert, routeKey, routeCert, loopback(n.leafPort)))
		c.Nodes[i] = n
	}
	c.system = c.Issue(access.User{Name: "system", Role: access.System})
	c.Coordinator = c.Issue(access.User{Name: "coordinator", Role: access.Coordinator})
	c.Operator = c.Issue(access.User{Name: "operator", Role: access.Operator})
	for _, n := range c.Nodes {
		n.Start()
	}
	c.AwaitReady()
	return c
}

// URL returns every node's address, with commas between.
func (c *Cluster) URL() string {
	var urls []string
	for _, n := range c.Nodes {
		urls = append(urls, n.URL())
	}
	return strings.Join(urls, ",")
}

// AwaitReady waits until each running node lets clients in, and a stream can be
// placed on as many nodes as are running. At least two must be running.
func (c *Cluster) AwaitReady() {
	c.t.Helper()
	probe := jetstream.StreamConfig{Name: "PROBE", Storage: jetstream.MemoryStorage}
	for _, n := range c.Nodes {
		if n.Running() {
			n.dial(c.Operator).Close()
			probe.Replicas++
		}
	}
	js := Dial(c.t, c.Operator)
	defer js.Conn().Close()
	Eventually(c.t, "the cluster to place a stream", func() bool {
		// Without a leader there is no answer at all.
		ctx, cancel := context.WithTimeout(context.Background(), time.Second)
		defer cancel()
		_, err := js.CreateStream(ctx, probe)
		return js.DeleteStream(ctx, probe.Name) == nil && err == nil
	})
}

// Issue adds a user on every node, and returns how that user dials.
func (c *Cluster) Issue(u access.User) connect.Options {
	c.t.Helper()
	o := connect.Options{Server: c.URL(), NKey: filepath.Join(c.t.TempDir(), u.Name+".nk"), TLSCA: c.ca}
	_, err := c.users.Issue(context.Background(), u, o.NKey)
	check(c.t, err)
	c.reloadUsers()
	return o
}

// Revoke removes a user from every node.
func (c *Cluster) Revoke(name string) {
	c.t.Helper()
	check(c.t, c.users.Revoke(context.Background(), name))
	c.reloadUsers()
}

func (c *Cluster) reloadUsers() {
	c.t.Helper()
	users, err := os.ReadFile(string(c.users))
	check(c.t, err)
	for _, n := range c.Nodes {
		n.write("users.conf", users)
		if n.Running() {
			n.reload(c.system)
		}
	}
}

// Dial connects as a program would. The result's Conn closes with the test.
func Dial(t testing.TB, o connect.Options, extra ...nats.Option) jetstream.JetStream {
	t.Helper()
	js, err := connect.DialJetStream(o, extra...)
	check(t, err)
	t.Cleanup(js.Conn().Close)
	return js
}
