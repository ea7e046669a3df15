package guides

import (
	"fmt"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"

	"github.com/keygrove/keygrove/internal/testkit/natstest"
)

// runTheManifests runs each container's command, arguments and environment, and the page's
// "kubectl exec" commands, as plain processes. Only paths and addresses are replaced.
func runTheManifests(s *sandbox) {
	s.needs("openssl")
	s.Run(s.t, "docs/host.md", "Certificates")

	ports := natstest.FreePorts(s.t, 2)
	nats, monitor := fmt.Sprint("127.0.0.1:", ports[0]), fmt.Sprint("127.0.0.1:", ports[1])
	local := strings.NewReplacer(
		"0.0.0.0:4222", nats, "keygrove.keygrove.svc:4222", nats, "0.0.0.0:9422", monitor,
		"/tls/tls.", "server.", "/tls/", "", "/data", "data", "/keygrove/", "", "\\\n", "",
	)
	find := func(file, pattern string) (found []string) {
		text, err := os.ReadFile(filepath.Join(natstest.ModuleRoot(s.t), file))
		s.check(err)
		for _, match := range regexp.MustCompile(pattern).FindAllStringSubmatch(local.Replace(string(text)), -1) {
			found = append(found, strings.Join(match[1:], "="))
		}
		if found == nil {
			s.t.Fatalf("%s has nothing like %s", file, pattern)
		}
		return found
	}
	inPod := func(manifest, command string) *exec.Cmd {
		cmd := exec.CommandContext(s.t.Context(), "bash", "-c", "exec "+command)
		cmd.Dir, cmd.Stderr = s.Dir, s.t.Output()
		cmd.Env = append(find(manifest, `\{name: (\w+), value: (\S+)\}`), s.Env...)
		return cmd
	}
	container := func(manifest string) *exec.Cmd {
		return inPod(manifest, strings.ReplaceAll(strings.Join(find(manifest, `(?:command|args): \[([^]]*)\]`), " "), ",", " "))
	}
	start := func(cmd *exec.Cmd) {
		s.check(cmd.Start())
		s.t.Cleanup(func() { _ = cmd.Wait() }) // the test's context kills it
	}

	const coordinator = "deploy/kubernetes/coordinator.yaml"
	start(container(coordinator))
	for _, path := range find(coordinator, `httpGet: \{path: (\S+),`) {
		natstest.Eventually(s.t, path+" to pass", func() bool {
			response, err := http.Get("http://" + monitor + path) //nolint:noctx // on loopback
			return err == nil && response.Body.Close() == nil && response.StatusCode == http.StatusOK
		})
	}
	for _, command := range find("docs/kubernetes.md", `exec keygrove-0 -- ([^)\n]*)`) {
		// Both services share the last command's output, which is a bundle.
		s.check(inPod(coordinator, strings.ReplaceAll(command, "$service", "orders")+" >bundle.json").Run())
	}
	producer := container("deploy/kubernetes/producer.yaml")
	producer.Stdin = strings.NewReader("two teas\n")
	s.check(producer.Run())

	worker := container("deploy/kubernetes/worker.yaml")
	done, err := os.Create(filepath.Join(s.Dir, "done.txt"))
	s.check(err)
	worker.Stdout = done
	start(worker)
	s.check(done.Close())
	natstest.Eventually(s.t, "a worker to print the order", func() bool {
		text, _ := os.ReadFile(done.Name())
		return string(text) == "two teas\n"
	})
}
