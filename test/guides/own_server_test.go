package guides

import (
	"errors"
	"os"
	"os/exec"
	"path/filepath"
	"strings"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/keygrove/keygrove/events"
	"github.com/keygrove/keygrove/internal/testkit/natstest"
	"github.com/keygrove/keygrove/internal/testkit/servicetest"
	"github.com/keygrove/keygrove/member"
	"github.com/keygrove/keygrove/ops"
	"github.com/keygrove/keygrove/ops/connect"
	"github.com/keygrove/keygrove/publisher"
)

const ownServer = "docs/own-server.md"

func addToAConfigurationFile(d *desk) {
	// The server cannot start until the page's first commands have run, so they run twice.
	page := read(d.t, filepath.Join(natstest.ModuleRoot(d.t), ownServer))
	_, section, _ := strings.Cut(page, "## With a configuration file")
	d.shell(fenced(section, "sh"))
	config := filepath.Join(d.Dir, "nats.conf")
	d.check(os.WriteFile(config, []byte("SHOP_PASSWORD: one\nCOORDINATOR_PASSWORD: two\n"+fenced(section, "conf")), 0o600))
	url := natstest.StartFile(d.t, config).URL()

	d.Env = append(d.Env, "NATS_URL="+url, "SHOP_PASSWORD=one", "COORDINATOR_PASSWORD=two")
	d.Run(d.t, ownServer, "With a configuration file")
	d.Env = append(d.Env, "KEYGROVE_DATA=data", "NATS_USER=keygrove", "NATS_PASSWORD=two")
	d.serve()
	useTheShopsAccount(d, connect.Options{Server: url, User: "keygrove", Password: "two"})
}

func addInOperatorMode(d *desk) {
	if _, err := exec.LookPath("nsc"); err != nil {
		d.t.Skip("nsc is not on PATH")
	}
	d.shell(`nsc add operator --sys ACME
		nsc add account SHOP
		nsc edit account SHOP --js-disk-storage -1 --js-mem-storage -1
		nsc add user --account SHOP shop
		nsc generate creds --account SHOP --name shop --output-file shop.creds
		nsc generate config --nats-resolver | sed "s|'./jwt'|'$PWD/jwt'|" > nats.conf`)
	url := natstest.StartFile(d.t, filepath.Join(d.Dir, "nats.conf")).URL()

	d.Env = append(d.Env, "NATS_URL="+url)
	d.Run(d.t, ownServer, "In operator mode")
	d.Env = append(d.Env, "KEYGROVE_DATA=data", "NATS_CREDS=coordinator.creds")
	d.serve()
	useTheShopsAccount(d, connect.Options{Server: url, Creds: filepath.Join(d.Dir, "coordinator.creds")})

	// An account can be given every group, and the log to read.
	d.shell(`nsc add account HR
		nsc add user --account HR hr
		nsc generate creds --account HR --name hr --output-file hr.creds
		coordinator credentials imports hr --role publisher,auditor --group '*' --nsc --account HR | sh -e
		nsc push --all --account-jwt-server-url "$NATS_URL"`)
	d.expect("bob is in staff", "keygrove join --creds hr.creds --trust data/coordinator.pub --group staff --member bob")
	d.expect("OK: ", "replayer verify --creds hr.creds")

	// Without a token, an account cannot import another's name.
	d.shell(`nsc add import --account HR --src-account "$(nsc describe account KEYGROVE --field sub | tr -d '"')" \
			--service --remote-subject keygrove.membership.orders.by.shop --local-subject as.shop
		nsc push --all --account-jwt-server-url "$NATS_URL"`)
	hr := natstest.Dial(d.t, connect.Options{Server: url, Creds: filepath.Join(d.Dir, "hr.creds")}).Conn()
	if _, err := hr.RequestWithContext(servicetest.Context(d.t), "as.shop", nil); !errors.Is(err, nats.ErrNoResponders) {
		d.t.Errorf("an import without a token gave %v", err)
	}
}

// useTheShopsAccount checks that one connection has its own streams and its roles, and no more.
func useTheShopsAccount(d *desk, operator connect.Options) {
	ctx := servicetest.Context(d.t)
	shop, err := connect.Open(filepath.Join(d.Dir, "shop.json"))
	d.check(err)
	defer shop.Close()
	identity, err := member.GenerateIdentity(member.X25519)
	d.check(err)
	p, err := publisher.New(shop.Conn, publisher.Config{TrustSet: shop.TrustSet, Namespace: shop.Namespace})
	d.check(err)
	joined, err := p.Join(ctx, "orders", "carol", identity.KeyID())
	d.check(err)
	m, err := member.Follow(ctx, shop.Conn, member.Config{Group: "orders", Name: "carol", Identity: identity, TrustSet: shop.TrustSet})
	d.check(err)
	defer m.Close()
	rotated, err := p.Rotate(ctx, "orders")
	d.check(errors.Join(err, m.Await(ctx, rotated.Epoch)))
	_, err = shop.JetStream.CreateStream(ctx, jetstream.StreamConfig{Name: "ORDERS", Subjects: []string{"orders.>"}})
	d.check(err)
	_, err = shop.JetStream.Publish(ctx, "orders.new", nil)
	d.check(err)
	_, err = shop.JetStream.Publish(ctx, shop.Namespace.ServiceSubject("orders", shop.Name), []byte(`{"op":"join","member":"shop/1"}`))
	d.check(err)

	if _, err := shop.JetStream.Stream(ctx, shop.Namespace.MembershipStream()); !errors.Is(err, jetstream.ErrStreamNotFound) {
		d.t.Errorf("the application looked for Keygrove's stream, and got %v", err)
	}
	for _, subject := range []string{"keygrove.membership.staff", "keygrove.membership.orders.by.hr", "keygrove.rekey.orders"} {
		d.check(shop.Conn.PublishRequest("$JS.API.INFO", subject, nil))
		if _, err := shop.Conn.RequestWithContext(ctx, subject, nil); !errors.Is(err, nats.ErrNoResponders) {
			d.t.Errorf("publishing on %s gave %v", subject, err)
		}
	}
	stream := ops.NewLog(natstest.Dial(d.t, operator), "").Membership
	last, err := stream.Last(ctx)
	d.check(err)
	record, err := stream.Get(ctx, joined.Seq)
	d.check(err)
	if by := events.DefaultNamespace.Parse(record, 2).Publisher; by != "shop" || last != 4 {
		d.t.Errorf("the join is by %q, and the log has %d events; want shop and 4", by, last)
	}
}

// fenced returns the first block with this tag.
func fenced(page, tag string) string {
	_, rest, _ := strings.Cut(page, "```"+tag+"\n")
	block, _, _ := strings.Cut(rest, "```")
	return block
}

func (d *desk) shell(script string) {
	d.t.Helper()
	sh := exec.CommandContext(d.t.Context(), "sh", "-ec", script)
	sh.Dir, sh.Env = d.Dir, d.Env
	if out, err := sh.CombinedOutput(); err != nil {
		d.t.Fatalf("%v\n%s", err, out)
	}
}
