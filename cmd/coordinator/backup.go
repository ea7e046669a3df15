package main

import (
	"fmt"

	"github.com/spf13/cobra"

	"github.com/keygrove/keygrove/internal/base/text"
	"github.com/keygrove/keygrove/internal/recovery/backup"
)

func backupCommand() *cobra.Command {
	var flags siteFlags
	cmd := &cobra.Command{
		Use:   "backup DIR",
		Short: "Copy the log, the keyring and the users to a new directory",
		Long: `Copy the log, the keyring and the users to a new directory. Coordinators may
keep serving.

Whoever can read the backup can compute every group key in it, unless the keyring is
encrypted. It then stays so in the backup, which needs no identity.`,
		Example: "  coordinator backup /srv/backups/keygrove-$(date +%F)",
		Args:    oneArgument("DIR"),
		RunE: func(cmd *cobra.Command, args []string) error {
			return flags.withSite(cmd.Context(), func(site backup.Site) error {
				ends, err := backup.Create(cmd.Context(), site, args[0])
				if err != nil {
					return err
				}
				_, err = fmt.Fprintf(cmd.OutOrStdout(), "Wrote %s: the keyring, and the log through event %d.\n", text.Printable(args[0]), ends.Membership)
				return err
			})
		},
	}
	flags.addFlags(cmd.Flags())
	return cmd
}

func restoreCommand() *cobra.Command {
	var (
		flags    siteFlags
		replicas int
	)
	cmd := &cobra.Command{
		Use:   "restore DIR",
		Short: "Restore a backup to an empty data directory or server",
		Long: `Restore a backup to an empty data directory or server. DIR is what "coordinator backup"
wrote, or holds what "nats stream backup" wrote, in a directory named after each stream.

All that happened since the backup is lost, removals too. So no coordinator
starts on --data until "coordinator recover" has run.`,
		Example: "  coordinator restore /srv/backups/keygrove-latest --data /var/lib/keygrove",
		Args:    oneArgument("DIR"),
		RunE: func(cmd *cobra.Command, args []string) error {
			if err := checkReplicas(replicas); err != nil {
				return err
			}
			return flags.withLockedSite(cmd.Context(), func(site backup.Site) error {
				if !flags.External() {
					replicas = 1
				}
				restored, err := backup.Restore(cmd.Context(), site, args[0], replicas)
				if err != nil {
					return err
				}
				out := cmd.OutOrStdout()
				fmt.Fprintf(out, "Restored %s. Run \"coordinator recover\" next.\n", text.Printable(args[0]))
				if restored.Users {
					fmt.Fprintln(out, `Credentials that were revoked since the backup work again: check "coordinator credentials list".`)
				}
				return nil
			})
		},
	}
	flags.addFlags(cmd.Flags())
	cmd.Flags().IntVar(&replicas, "replicas", 0, "copies of each stream on a cluster; by default as many as there were")
	return cmd
}
