"""The asyncio service, its inner loop, and the memory that it shares with the station."""
