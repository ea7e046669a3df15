package guides

import (
	"os/exec"
	"testing"

	"github.com/keygrove/keygrove/internal/testkit/doctest"
)

func TestGuidesToTheAgentAndFiles(t *testing.T) {
	programs := doctest.NewShell(t, "coordinator", "keygrove", "age-plugin-keygrove")
	for page, needs := range map[string]string{"docs/agent.md": "curl", "docs/files.md": "age"} {
		t.Run(page, func(t *testing.T) {
			t.Parallel()
			if _, err := exec.LookPath(needs); err != nil {
				t.Skip(needs, "is not on PATH")
			}
			besideACoordinator(page)(newDesk(t, programs))
		})
	}
}
