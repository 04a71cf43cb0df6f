// Package status tests the status page in Chromium, and the operator's commands.
package status
