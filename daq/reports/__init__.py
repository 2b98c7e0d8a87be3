"""Test reports and design calculations."""
