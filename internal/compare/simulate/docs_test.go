package simulate_test

import (
	"testing"

	"github.com/keygrove/keygrove/internal/testkit/doctest"
)

func TestTheDocsShowWhatTheExperimentGives(t *testing.T) {
	t.Parallel()
	doctest.NewShell(t, "replayer").Run(t, "docs/algorithms.md")
}
