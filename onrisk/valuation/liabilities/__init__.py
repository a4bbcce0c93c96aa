"""What is booked beside the reserve: claims owed, unearned premium and its deficiency."""
