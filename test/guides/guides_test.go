package guides

import (
	"os"
	"os/exec"
	"testing"

	"github.com/keygrove/keygrove/internal/testkit/doctest"
	"github.com/keygrove/keygrove/internal/testkit/natstest"
)

func TestGuides(t *testing.T) {
	programs := doctest.NewShell(t, "coordinator", "keygrove", "replayer")
	for name, follow := range map[string]func(*desk){
		"readme":        followTheReadme,
		"first steps":   besideACoordinator("docs/getting-started.md"),
		"services":      runTheExample,
		"kubernetes":    runTheManifests,
		"libraries":     buildAProgramOutside,
		"operations":    replaceTheMaster,
		"signing key":   besideACoordinator("docs/signing-key.md"),
		"access":        besideACoordinator("docs/access.md"),
		"own server":    addToAConfigurationFile,
		"operator mode": addInOperatorMode,
		"keyring":       encryptTheKeyring,
		"certificates":  makeCertificates,
		"server":        besideACoordinator("docs/server.md"),
		"audit":         besideACoordinator("docs/audit.md"),
		"review":        besideACoordinator("docs/review.md"),
		"exports":       besideACoordinator("docs/exports.md"),
		"sync":          besideACoordinator("docs/sync.md"),
		"traces":        besideACoordinator("docs/traces.md"),
		"compare":       func(d *desk) { d.Run(d.t, "docs/compare.md") },
		"cluster users": func(d *desk) { d.Run(d.t, "docs/cluster.md", "Users") },
		"cluster":       runACluster,
		"recovery":      recoverOneMachine,
		"nats backup":   recoverAClusterWithTheNatsCLI,
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			follow(newDesk(t, programs))
		})
	}
}

func besideACoordinator(page string) func(*desk) {
	return func(d *desk) {
		d.serveEmbedded()
		d.Run(d.t, page)
	}
}

func runTheExample(d *desk) {
	buildTheExample(d)
	besideACoordinator("docs/services.md")(d)
}

func buildTheExample(d *desk) {
	build := exec.CommandContext(d.t.Context(), "go", "build", "-o", d.Dir, "./examples/orders/producer", "./examples/orders/worker")
	build.Dir = natstest.ModuleRoot(d.t)
	d.check(build.Run())
	d.Env = append(d.Env, d.Env[0]+string(os.PathListSeparator)+d.Dir) // PATH
}

func runACluster(d *desk) {
	d.useCluster()
	d.Run(d.t, "docs/cluster.md", "Coordinators", "Namespaces")
}

const recovery = "docs/recovery.md"

func recoverOneMachine(d *desk) {
	stop := d.serveEmbedded()
	d.Run(d.t, recovery, "Back up")
	stop()
	d.Run(d.t, recovery, "Restore", "Recover after a lost tail")
	d.Env = append(d.Env, "KEYGROVE_DATA=new")
	d.serveEmbedded()
	expectOnlyAlice(d)
}

func recoverAClusterWithTheNatsCLI(d *desk) {
	if _, err := exec.LookPath("nats"); err != nil {
		d.t.Skip("the nats CLI is not on PATH")
	}
	d.useCluster()
	d.Env = append(d.Env, "NATS_NKEY=ops.nk", "NATS_TIMEOUT=30s", "KEYGROVE_DATA=old")
	stop := d.serve("--replicas", "3")
	d.expect("epoch 1", "keygrove join --group ops --member bob")
	keyID, err := d.Command(d.t.Context(), "keygrove", "keygen", "--out", "alice.key").Output()
	d.check(err)
	d.expect("epoch 2", "keygrove join --group ops --member alice --key-id "+string(keyID))
	d.Run(d.t, recovery, "With the nats CLI")
	d.expect("epoch 3", "keygrove leave --group ops --member bob")
	stop()

	d.Env = append(d.Env, "KEYGROVE_DATA=new") // the keyring too must come from the backup
	d.Run(d.t, recovery, "Restore a cluster")
	d.serve("--replicas", "3")
	expectOnlyAlice(d)
}

func expectOnlyAlice(d *desk) {
	d.expect("not a member", "keygrove status --group ops --member bob")
	d.check(d.Command(d.t.Context(), "keygrove", "encrypt", "--group", "ops", "--member", "alice", "--identity", "alice.key").Run())
	d.expect("OK: ", "replayer verify --recompute")
}
