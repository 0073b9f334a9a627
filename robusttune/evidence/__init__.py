"""What tests on fresh plants show. Nothing here touches a file."""
