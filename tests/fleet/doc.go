// Package fleet tests meshcache-venue against real agents, each behind a real dropbear.
package fleet
