package main

import (
	"context"
	"fmt"

	"github.com/spf13/cobra"

	"github.com/keygrove/keygrove/internal/base/text"
	"github.com/keygrove/keygrove/internal/cli"
	"github.com/keygrove/keygrove/internal/coordinator/admin"
	"github.com/keygrove/keygrove/internal/disk/keyring"
	"github.com/keygrove/keygrove/internal/protocol/signed"
	"github.com/keygrove/keygrove/rekey"
)

func masterCommand() *cobra.Command {
	var (
		conn     cli.Connection
		identity cli.KeyringIdentity
	)
	cmd := &cobra.Command{
		Use:   "master",
		Short: "Replace the master secret while serving",
		Long: `Replace the master secret while serving.

With one coordinator, run "master install". With standbys, run "master add", copy the
file to each one's keyring, and then run "master install ID". "keygrove status" shows
members moving to the new master. When none is left, destroy the old one.`,
	}
	conn.AddFlags(cmd.PersistentFlags())
	identity.AddFlag(cmd.PersistentFlags()) // not needed, but scripts can give it to every command
	cmd.AddCommand(addMasterCommand(&conn), installMasterCommand(&conn), destroyMasterCommand(&conn))
	return cmd
}

func addMasterCommand(conn *cli.Connection) *cobra.Command {
	return &cobra.Command{
		Use:   "add",
		Short: "Put a new master in the keyring without using it, and print its id",
		RunE: func(cmd *cobra.Command, _ []string) error {
			id, err := addMaster(conn)
			if err != nil {
				return err
			}
			fmt.Fprintln(cmd.OutOrStdout(), id)
			fmt.Fprintf(cmd.ErrOrStderr(), "Copy %s to every coordinator's keyring, then run: coordinator master install %s\n",
				text.Printable(keyring.In(conn.Dir()).MasterFile(id)), id)
			return nil
		},
	}
}

func addMaster(conn *cli.Connection) (rekey.MasterID, error) {
	ring := keyring.In(conn.Dir())
	if err := ring.CheckExists(); err != nil {
		return rekey.MasterID{}, fmt.Errorf("--data must be a coordinator's directory: %w", err)
	}
	return ring.AddMaster()
}

func installMasterCommand(conn *cli.Connection) *cobra.Command {
	return &cobra.Command{
		Use:   "install [ID]",
		Short: "Make a master the current one; without an ID, a new one",
		Args:  cobra.MaximumNArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			id, err := masterArgument(args)
			if err != nil {
				return err
			}
			if len(args) == 0 && conn.External() {
				return cli.Usagef("a standby without the new master would stop: run 'coordinator master add', copy its file to each, and give its ID")
			}
			return asAdmin(cmd.Context(), conn, func(ctx context.Context, client admin.Client) error {
				if len(args) == 0 {
					if id, err = addMaster(conn); err != nil {
						return err
					}
				}
				if _, err := client.Install(ctx, id); err != nil {
					return fmt.Errorf("install master %s: %w", id, err)
				}
				fmt.Fprintf(cmd.OutOrStdout(), "Installed master %s. Back up the keyring. \"keygrove status\" shows members moving to it.\n", id)
				return nil
			})
		},
	}
}

func masterArgument(args []string) (id rekey.MasterID, err error) {
	if len(args) > 0 {
		if err := id.UnmarshalText([]byte(args[0])); err != nil {
			return id, cli.Usagef("%w", err)
		}
	}
	return id, nil
}

func asAdmin(ctx context.Context, conn *cli.Connection, do func(context.Context, admin.Client) error) error {
	nc, err := conn.Dial(ctx)
	if err != nil {
		return err
	}
	defer nc.Close()
	key, err := conn.Trust()
	if err != nil {
		return err
	}
	ctx, cancel := context.WithTimeout(ctx, conn.Timeout())
	defer cancel()
	return do(ctx, admin.Client{Conn: nc, Verifier: signed.NewVerifier(key, conn.Namespace())})
}
