package guides

import (
	"testing"

	"github.com/keygrove/keygrove/internal/testkit/doctest"
)

func TestGuides(t *testing.T) {
	programs := doctest.NewShell(t, "coordinator", "keygrove", "replayer", "age-plugin-keygrove",
		"./examples/orders/producer", "./examples/orders/worker", "filippo.io/age/cmd/age-keygen")
	for name, follow := range map[string]func(*sandbox){
		"readme":        followTheReadme,
		"first steps":   withCoordinator("docs/getting-started.md"),
		"services":      withCoordinator("docs/services.md"),
		"agent":         withCoordinator("docs/agent.md", "curl"),
		"files":         withCoordinator("docs/files.md", "age"),
		"kubernetes":    runTheManifests,
		"libraries":     buildAProgramOutside,
		"operations":    replaceTheMaster,
		"signing key":   withCoordinator("docs/signing-key.md"),
		"access":        withCoordinator("docs/access.md"),
		"own server":    addToAConfigurationFile,
		"operator mode": addInOperatorMode,
		"keyring":       encryptTheKeyring,
		"certificates":  makeCertificates,
		"server":        withCoordinator("docs/server.md"),
		"audit":         withCoordinator("docs/audit.md"),
		"review":        withCoordinator("docs/review.md"),
		"exports":       withCoordinator("docs/exports.md"),
		"sync":          withCoordinator("docs/sync.md"),
		"traces":        withCoordinator("docs/traces.md"),
		"compare":       func(s *sandbox) { s.Run(s.t, "docs/compare.md") },
		"cluster users": func(s *sandbox) { s.Run(s.t, "docs/cluster.md", "Users") },
		"cluster":       runACluster,
		"recovery":      recoverOneMachine,
		"nats backup":   recoverAClusterWithTheNatsCLI,
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			follow(newSandbox(t, programs))
		})
	}
}

func withCoordinator(page string, needs ...string) func(*sandbox) {
	return func(s *sandbox) {
		s.needs(needs...)
		s.serveEmbedded()
		s.Run(s.t, page)
	}
}

func runACluster(s *sandbox) {
	s.useCluster()
	s.Run(s.t, "docs/cluster.md", "Coordinators", "Namespaces")
}

const recovery = "docs/recovery.md"

func recoverOneMachine(s *sandbox) {
	stop := s.serveEmbedded()
	s.Run(s.t, recovery, "Back up")
	stop()
	s.Run(s.t, recovery, "Restore", "Recover after a lost tail")
	s.Env = append(s.Env, "KEYGROVE_DATA=new")
	s.serveEmbedded()
	expectOnlyAlice(s)
}

func recoverAClusterWithTheNatsCLI(s *sandbox) {
	s.needs("nats")
	s.useCluster()
	s.Env = append(s.Env, "NATS_NKEY=ops.nk", "KEYGROVE_DATA=old")
	stop := s.serve("--replicas", "3")
	s.expect("epoch 1", "keygrove join --group ops --member bob")
	keyID, err := s.Command(s.t.Context(), "keygrove", "keygen", "--out", "alice.key").Output()
	s.check(err)
	s.expect("epoch 2", "keygrove join --group ops --member alice --key-id "+string(keyID))
	s.Run(s.t, recovery, "With the nats CLI")
	s.expect("epoch 3", "keygrove leave --group ops --member bob")
	stop()

	s.Env = append(s.Env, "KEYGROVE_DATA=new") // the keyring too must come from the backup
	s.Run(s.t, recovery, "Restore a cluster")
	s.serve("--replicas", "3")
	expectOnlyAlice(s)
}

func expectOnlyAlice(s *sandbox) {
	s.expect("not a member", "keygrove status --group ops --member bob")
	s.check(s.Command(s.t.Context(), "keygrove", "encrypt", "--group", "ops", "--member", "alice", "--identity", "alice.key").Run())
	s.expect("OK: ", "replayer verify --recompute")
}
